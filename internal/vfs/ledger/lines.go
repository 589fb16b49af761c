// Package ledger keeps what a workspace must remember about its outputs: which
// bindings depend on a real file or directory, and which files hold the workspace's path.
//
// The lists are files in .vrift with one JSON object a line. The first line is
// {"version":1}. Later lines override earlier ones, and a torn one is skipped.
package ledger

import (
	"bytes"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/vfs/state"
)

const formatVersion = 1

type header struct {
	Version int `json:"version"`
}

// list is the path of a file of records. Its writers hold the volume's lock.
type list[T any] string

func listOf[T any](root, name string) list[T] { return list[T](filepath.Join(root, state.Dir, name)) }

func (l list[T]) read() (records []T, err error) {
	data, err := os.ReadFile(string(l))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	first, rest, _ := bytes.Cut(data, []byte("\n"))
	var h header
	if json.Unmarshal(first, &h) == nil && h.Version > formatVersion {
		return nil, errcode.Newer(string(l), h.Version, formatVersion)
	}
	for line := range bytes.Lines(rest) {
		var record T
		if json.Unmarshal(line, &record) == nil {
			records = append(records, record)
		}
	}
	return records, err
}

func (l list[T]) append(records ...T) error {
	f, err := os.OpenFile(string(l), os.O_WRONLY|os.O_CREATE|os.O_APPEND|unix.O_NOFOLLOW, 0o600)
	if err != nil {
		return err
	}
	var text []byte
	if info, err := f.Stat(); err == nil && info.Size() == 0 {
		text, _ = json.Marshal(header{formatVersion})
	}
	for _, record := range records {
		line, _ := json.Marshal(record)
		text = append(append(text, '\n'), line...) // which also ends a torn line
	}
	_, err = f.Write(text)
	return errors.Join(err, f.Close())
}

func (l list[T]) replace(records []T) error {
	fresh := l + ".new"
	_ = os.Remove(string(fresh))
	if err := fresh.append(records...); err != nil {
		return err
	}
	return os.Rename(string(fresh), string(l))
}

// mtime returns the modification time of a real file in a workspace, or 0.
func mtime(root, rel string) int64 {
	var st unix.Stat_t
	if unix.Lstat(root+"/"+rel, &st) != nil {
		return 0
	}
	return st.Mtim.Nano()
}
