package registry

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/vrift/vrift/internal/base/atomicfile"
)

// maxPath is the longest path that SQLite opens, less room for its suffixes.
const maxPath = 480

// reachable returns a path by which SQLite can open the registry. If the real
// one is too long, that is a temporary copy, which save writes back once the
// database is closed. The caller holds the lock, and calls release at the end.
func (r Registry) reachable() (file string, save func() error, release func(), err error) {
	if len(r.file()) <= maxPath {
		return r.file(), func() error { return nil }, func() {}, nil
	}
	dir, err := os.MkdirTemp("", "vrift-registry-")
	if err != nil {
		return "", nil, nil, err
	}
	file = filepath.Join(dir, filepath.Base(r.file()))
	release = func() { _ = os.RemoveAll(dir) }
	data, err := os.ReadFile(r.file())
	if err == nil || errors.Is(err, fs.ErrNotExist) {
		err = os.WriteFile(file, data, 0o600)
	}
	if err != nil {
		release()
		return "", nil, nil, err
	}
	return file, func() error {
		data, err := os.ReadFile(file)
		if err != nil {
			return err
		}
		return atomicfile.WriteFile(r.file(), data, 0o600)
	}, release, nil
}
