package home

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/vrift/vrift/cas"
)

// A store has a symbolic link in homes/ to each home that uses it.
func (h Home) homes() string { return filepath.Join(h.CASRoot, "homes") }

// announce links this home into the store's homes/. If that fails, a collection evicts this
// home's cache entries early.
func (h Home) announce() {
	link := filepath.Join(h.homes(), cas.Sum([]byte(h.Dir)).String()[:16])
	if errors.Is(os.Symlink(h.Dir, link), fs.ErrNotExist) {
		_ = os.Mkdir(h.homes(), 0o700)
		_ = os.Symlink(h.Dir, link)
	}
}

// Sharing returns the homes that use the store of h and still exist, h first.
func (h Home) Sharing() []Home {
	all := []Home{h}
	links, _ := os.ReadDir(h.homes())
	for _, link := range links {
		dir, _ := os.Readlink(filepath.Join(h.homes(), link.Name()))
		if info, err := os.Stat(dir); err == nil && info.IsDir() && dir != h.Dir && !h.usesAnother(dir) {
			all = append(all, Home{Dir: dir, CASRoot: h.CASRoot})
		}
	}
	return all
}

// usesAnother reports whether the home at dir has a store of its own.
func (h Home) usesAnother(dir string) bool {
	own := filepath.Join(dir, "cas")
	_, err := os.Stat(filepath.Join(own, "VERSION"))
	resolved, _ := filepath.EvalSymlinks(own)
	return err == nil && resolved != h.CASRoot
}
