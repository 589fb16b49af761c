package fork

import (
	"errors"
	"io/fs"
	"path"
	"slices"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/store/tree"
	"github.com/vrift/vrift/internal/vfs/ledger"
	"github.com/vrift/vrift/internal/vfs/resolve"
	"github.com/vrift/vrift/internal/vfs/state"
	"github.com/vrift/vrift/manifest"
)

// volume looks at the bindings, hidden or not, and at the virtual tree.
func (f *finder) volume() error {
	return errors.Join(f.area(state.Bound, ""), f.area(state.Virtual, resolve.VirtualRoot))
}

func (f *finder) area(area state.Area, prefix string) error {
	top, err := readArea(f.store, f.root, area)
	if err != nil || top.Digest.IsZero() {
		return err
	}
	own := tree.NewDraft(f.store, top)
	return tree.Walk(f.store, top, func(rel string, e tree.Entry) error {
		at := path.Join(prefix, rel)
		s, inReal := f.surroundings(at)
		if !e.IsDir() {
			if !s.output && !isOutputFile(at, s) && !f.copies.have(area, rel, storedFile(e), e.Mtime <= f.copies.began) {
				f.add(at, s)
			}
			return nil
		}
		has := func(name string) bool { _, ok := own.Get(path.Join(rel, name)); return ok }
		published, _ := f.copies.published[area].Get(rel)
		if s.output || published.Digest == e.Digest || holdsOutputs(at, has) ||
			s.inRepo && inReal && !e.BindingParent && isOutputName(at) {
			return fs.SkipDir
		}
		return f.ctx.Err()
	})
}

// surroundings returns the region of the nearest real directory above at, and
// whether that is its parent.
func (f *finder) surroundings(at string) (s region, isParent bool) {
	if path.IsAbs(at) {
		return region{}, false
	}
	for dir := path.Dir(at); dir != "."; dir = path.Dir(dir) {
		if s, ok := f.scopes[dir]; ok {
			return s, dir == path.Dir(at)
		}
	}
	return f.scopes[""], path.Dir(at) == "."
}

// readArea is zero for an area with nothing but an earlier release's build directories, whose
// shadow it would be a waste to store.
func readArea(store *cas.Store, root string, area state.Area) (tree.Entry, error) {
	vol, err := state.Open(root, store)
	if err != nil {
		return tree.Entry{}, err
	}
	defer vol.Close()
	if err := ledger.Of(vol).Check(); err != nil {
		return tree.Entry{}, err
	}
	interesting := false
	err = vol.Do(func(tx *state.Tx) error {
		err := tx.Load(manifest.ID(area))
		interesting = slices.ContainsFunc(tx.Children(manifest.ID(area)), func(l manifest.Link) bool {
			return area == state.Bound || !tools.IsFormerRoot(path.Join(resolve.VirtualRoot, l.Name))
		})
		return err
	})
	if err != nil || !interesting {
		return tree.Entry{}, err
	}
	return vol.Entry(area, "")
}
