package snapshot

import (
	"errors"
	"io/fs"
	"os"
	"path"
	"path/filepath"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/cache/toolchain/builtin"
	"github.com/vrift/vrift/internal/project/relocate"
	"github.com/vrift/vrift/internal/store/tree"
)

// Hidden is what a binding holds that a real entry of its name keeps from
// runs. A program outside vrift made that entry without seeing the binding, so
// it cannot have meant to delete anything there.
type Hidden struct {
	Missing  map[string]tree.Entry // what has nothing real at its path
	Blocked  []string              // directories whose place a real file or link takes
	Replaced []string              // files and links whose place something real takes
}

// FindHidden compares the binding e with what is real at rel in the workspace root.
func FindHidden(store *cas.Store, root, rel string, e tree.Entry) (Hidden, error) {
	h := Hidden{Missing: map[string]tree.Entry{}}
	err := tree.Walk(store, e, func(below string, e tree.Entry) error {
		at := path.Join(rel, below)
		full := filepath.Join(root, at)
		switch info, err := os.Lstat(full); {
		case errors.Is(err, fs.ErrNotExist):
			h.Missing[at] = e
		case err != nil:
			return err
		case !e.IsDir():
			h.Replaced = append(h.Replaced, at)
		case !info.IsDir():
			h.Blocked = append(h.Blocked, at)
		case !madeAnew(at, func(name string) bool { _, err := os.Lstat(filepath.Join(full, name)); return err == nil }):
			return nil
		}
		return fs.SkipDir
	})
	return h, err
}

// Any reports whether files are out of sight that nothing real replaces.
func (h Hidden) Any() bool { return len(h.Missing)+len(h.Blocked) > 0 }

// madeAnew recognizes a real directory that a tool has built or installed from
// nothing. It takes a binding's place whole: a mix of the two would not work.
func madeAnew(at string, has func(name string) bool) bool {
	_, installed := builtin.All.Installs(at, has)
	return installed || relocate.IsBuildDirectory(at, has)
}

// RefuseBlocked returns the error for bound directories that real files hide, if there are any.
func RefuseBlocked(blocked []string) error {
	if len(blocked) == 0 {
		return nil
	}
	return errcode.New(errcode.Exists, "a real file or link hides a bound directory, whose files would count as deleted: %s; "+
		"move it away, and if the directory is to go, delete that under `vrift run`", ui.List(blocked, 5))
}
