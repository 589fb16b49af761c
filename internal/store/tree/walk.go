package tree

import (
	"errors"
	"io/fs"
	"path"

	"github.com/vrift/vrift/cas"
)

// Walk calls visit for root, whose path is "", and for everything below it:
// parents first, in the order of names. If visit returns fs.SkipDir, that
// entry's children are left out.
func Walk(store *cas.Store, root Entry, visit func(rel string, e Entry) error) error {
	name := "the tree " + root.Digest.String()
	var walk func(rel string, e Entry, depth int) error
	walk = func(rel string, e Entry, depth int) error {
		err := visit(rel, e)
		if errors.Is(err, fs.SkipDir) {
			return nil
		}
		if err != nil || !e.IsDir() {
			return err
		}
		if err := CheckDepth(name, depth); err != nil {
			return err
		}
		children, err := Read(store, e.Digest)
		if err != nil {
			return &fs.PathError{Op: "list", Path: path.Join(".", rel), Err: err}
		}
		for _, child := range children {
			if err := walk(path.Join(rel, child.Name), child, depth+1); err != nil {
				return err
			}
		}
		return nil
	}
	return walk("", root, 0)
}
