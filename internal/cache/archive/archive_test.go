package archive

import (
	"archive/tar"
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/klauspost/compress/zstd"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/cache/remote"
	"github.com/vrift/vrift/internal/store/home"
)

type file struct{ name, data string }

func pack(files ...file) []byte {
	var out bytes.Buffer
	compressor, _ := zstd.NewWriter(&out)
	w := tar.NewWriter(compressor)
	for _, f := range files {
		_ = w.WriteHeader(&tar.Header{Name: f.name, Size: int64(len(f.data))})
		_, _ = w.Write([]byte(f.data))
	}
	_, _ = w.Close(), compressor.Close()
	return out.Bytes()
}

func head(version, entries, objects, size int) file {
	return file{headerName, fmt.Sprintf(`{"version":%d,"entries":%d,"objects":%d,"bytes":%d}`, version, entries, objects, size)}
}

func named(dir, data string) file { return file{dir + cas.Sum([]byte(data)).String(), data} }

// tryImport returns the files that a new home has after the import.
func tryImport(t *testing.T, data []byte) (files []string, err error) {
	t.Helper()
	t.Setenv("VRIFT_CAS_ROOT", "")
	h, err := home.At(t.TempDir())
	path := filepath.Join(t.TempDir(), "archive")
	if err != nil || os.WriteFile(path, data, 0o600) != nil {
		t.Fatal("cannot prepare the import", err)
	}
	_, err = Import(remote.ArchiveRequest{Home: h, File: path})
	_ = filepath.WalkDir(h.Dir, func(path string, e fs.DirEntry, _ error) error {
		if !e.IsDir() {
			files = append(files, path)
		}
		return nil
	})
	return files, err
}

func TestOnlyAWholeArchiveChangesTheHome(t *testing.T) {
	object := named(objectsDir, "content")
	e := entry.Entry{Outputs: []entry.Output{{Path: "/a.o", Mode: syscall.S_IFREG, Size: 7, Digest: cas.Sum([]byte("content"))}}}
	result := named(entriesDir, string(e.Encode()))
	size := len(object.data) + len(result.data)
	sound := pack(head(1, 1, 1, size), object, result)
	if files, err := tryImport(t, sound); err != nil || len(files) == 0 {
		t.Fatalf("a sound archive gave %q, %v", files, err)
	}
	refused := func(name string, data []byte, want errcode.Code) {
		if files, err := tryImport(t, data); err == nil || errcode.Of(err) != want || len(files) > 0 {
			t.Errorf("%s: got %v, and the files %q", name, err, files)
		}
	}
	refused("a later format", pack(head(2, 1, 1, size), object, result), errcode.NewerFormat)
	refused("more than the disk holds", pack(head(1, 1, 1, 1<<60), object, result), errcode.Internal)
	for name, data := range map[string][]byte{
		"another tar file":   pack(file{"README", "text"}),
		"a path":             pack(head(1, 1, 1, size), file{objectsDir + "../../x", "content"}, result),
		"a changed object":   pack(head(1, 1, 1, size), file{object.name, "changed"}, result),
		"a missing object":   pack(head(1, 1, 0, len(result.data)), result),
		"a missing entry":    pack(head(1, 1, 1, size), object),
		"no entry":           pack(head(1, 1, 0, 4), named(entriesDir, "text")),
		"more than is said":  pack(head(1, 1, 1, 3), object, result),
		"text after its end": append(slices.Clone(sound), "text"...),
	} {
		refused(name, data, errcode.Damaged)
	}
	for i := 0; i < len(sound); i += 13 {
		refused(fmt.Sprint("cut at ", i), sound[:i], errcode.Damaged)
		changed := slices.Clone(sound)
		changed[len(sound)-1-i] ^= 0xff
		refused(fmt.Sprint("changed at -", i), changed, errcode.Damaged)
	}
}
