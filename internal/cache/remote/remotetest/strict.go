package remotetest

import (
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"sync"

	"github.com/vrift/vrift/internal/base/wire"
)

// StartStrict starts a stand-in for bazel-remote, with its rules: a blob must
// match its SHA-256, ac/ takes only ActionResults and adds a field to them, and
// one whose output files are missing is not served.
func StartStrict() *httptest.Server {
	var files sync.Map
	name := regexp.MustCompile(`/(ac|cas)/([0-9a-f]{64})$`)
	return httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		m := name.FindStringSubmatch(r.URL.Path)
		body, err := io.ReadAll(r.Body)
		if m == nil || err != nil || r.ContentLength < 0 {
			w.WriteHeader(http.StatusBadRequest)
			return
		}
		key, isResult := m[0], m[1] == "ac"
		if r.Method != http.MethodPut {
			stored, found := files.Load(key)
			body, _ = stored.([]byte)
			if needs, _ := outputFiles(body); isResult {
				for hash, size := range needs {
					blob, ok := files.Load("/cas/" + hash)
					found = found && ok && uint64(len(blob.([]byte))) == size
				}
			}
			if found {
				_, _ = w.Write(body)
			} else {
				w.WriteHeader(http.StatusNotFound)
			}
			return
		}
		switch _, valid := outputFiles(body); {
		case isResult && !valid:
			w.WriteHeader(http.StatusBadRequest)
		case isResult:
			const workerMetadata = "\x4a\x03\x0a\x01w"
			files.Store(key, append(body, workerMetadata...))
		case fmt.Sprintf("%x", sha256.Sum256(body)) != m[2]:
			w.WriteHeader(http.StatusInternalServerError)
		default:
			files.Store(key, body)
		}
	}))
}

// message is a Protocol Buffers message, by field number.
type message struct {
	texts   map[uint64][]string
	numbers map[uint64]uint64
	valid   bool
}

func parse(data string) message {
	m, r := message{map[uint64][]string{}, map[uint64]uint64{}, true}, wire.NewReader([]byte(data))
	for m.valid && r.More() {
		if tag := r.Uint(); tag&7 == 2 {
			m.texts[tag>>3] = append(m.texts[tag>>3], r.String())
		} else {
			m.numbers[tag>>3], m.valid = r.Uint(), tag&7 == 0 && tag != 0
		}
	}
	m.valid = m.valid && !r.Failed()
	return m
}

func (m message) text(field uint64) string { return strings.Join(m.texts[field], "") }

// outputFiles returns the sizes of the blobs that an ActionResult names.
func outputFiles(data []byte) (sizes map[string]uint64, valid bool) {
	result := parse(string(data))
	sizes, valid = map[string]uint64{}, result.valid
	for _, text := range result.texts[2] {
		file := parse(text)
		path, digest := file.text(1), parse(file.text(2))
		sizes[digest.text(1)] = digest.numbers[2]
		valid = valid && file.valid && digest.valid && path != "" && path[0] != '/' && len(digest.text(1)) == 2*sha256.Size
	}
	return sizes, valid
}
