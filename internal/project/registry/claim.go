package registry

import (
	"os"
	"path/filepath"
	"strings"

	"github.com/oklog/ulid/v2"
	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/filelock"
	"github.com/vrift/vrift/internal/store/tree"
)

const (
	claimDir      = "staging"
	scratchPrefix = ".vrift-export-"
)

// A claim is a file staging/ID in the home. It holds the path of something in
// the making, whose name ends in ID, and its maker keeps it locked. So what a
// killed process leaves can be found, and told from live work and from the user's.
type claim struct {
	file *os.File
	path string
}

func (r Registry) claim(id, path string) (claim, error) {
	if err := os.MkdirAll(filepath.Join(r.dir, claimDir), 0o700); err != nil {
		return claim{}, err
	}
	f, err := r.lock(filepath.Join(claimDir, id), unix.LOCK_EX)
	if err != nil {
		return claim{}, err
	}
	c := claim{f, path}
	if _, err = f.WriteString(path); err != nil {
		c.discard()
	}
	return c, err
}

// discard deletes what is still at the claimed path.
func (c claim) discard() {
	if tree.RemoveAll(c.path) == nil {
		_ = os.Remove(c.file.Name())
	}
	filelock.Close(c.file)
}

// Scratch returns a free path in dir, at which to make a copy before giving it
// its name. If the process dies before it calls done, the next Scratch or
// Collect deletes what is there.
func (r Registry) Scratch(dir string) (path string, done func()) {
	claims, _ := r.abandoned()
	for file, path := range claims {
		if strings.HasPrefix(filepath.Base(path), scratchPrefix) && tree.RemoveAll(path) == nil {
			_ = os.Remove(file)
		}
	}
	id := ulid.Make().String()
	path = filepath.Join(dir, scratchPrefix+id)
	c, err := r.claim(id, path)
	if err != nil { // a full home must not keep the user from getting files out
		return path, func() {}
	}
	return path, c.discard
}

// abandoned returns the claims of makers that died, and their paths.
func (r Registry) abandoned() (map[string]string, error) {
	entries, err := os.ReadDir(filepath.Join(r.dir, claimDir))
	if err != nil && !absent(err) {
		return nil, err
	}
	paths := map[string]string{}
	for _, e := range entries {
		file := filepath.Join(r.dir, claimDir, e.Name())
		// A claim is locked before it is written, so read it before testing the lock.
		path, err := os.ReadFile(file)
		if name := filepath.Base(string(path)); err != nil || name != StagePrefix+e.Name() && name != scratchPrefix+e.Name() {
			continue
		}
		if f, err := filelock.Open(file, os.O_RDONLY, unix.LOCK_SH|unix.LOCK_NB); err == nil {
			filelock.Close(f)
			paths[file] = string(path)
		}
	}
	return paths, nil
}
