package fork

import (
	"errors"
	"os"
	"slices"

	"github.com/vrift/vrift/internal/base/fileio"
	"github.com/vrift/vrift/internal/base/fspath"
	"github.com/vrift/vrift/internal/store/tree"
	"github.com/vrift/vrift/internal/vfs/state"
)

// A fork's bound directory is an empty real one, its anchor, with a binding for each
// entry; see package ledger.

// gatherAnchors has each of the parent's anchors that is still empty count as one binding.
func (v *virtual) gatherAnchors() {
	v.gathered = map[string]bool{}
	for _, rel := range v.anchors {
		e, bound := v.bound.Get(rel)
		real, err := os.ReadDir(v.source(rel))
		if bound && err == nil && len(real) == 0 && !slices.ContainsFunc(v.bound.List(rel), func(e tree.Entry) bool { return e.BindingParent }) {
			e.BindingParent, v.gathered[rel] = false, true
			v.bound.Put(rel, e)
		}
	}
	gathered := func(rel string) bool { return v.gathered[rel] }
	v.plan.dirs, v.plan.stored = slices.DeleteFunc(v.plan.dirs, gathered), slices.DeleteFunc(v.plan.stored, gathered)
}

// anchor returns the name under which the user knows the binding e at rel, and makes
// the real directory that it needs.
func (v *virtual) anchor(rel string, e tree.Entry) (string, error) {
	for _, dir := range v.anchors {
		if fspath.Below(rel, dir) && exists(v.dest(dir), "") {
			v.anchored = append(v.anchored, dir)
			return dir, nil
		}
	}
	children := v.bound.List(rel)
	if !e.IsDir() || slices.ContainsFunc(children, func(e tree.Entry) bool { return state.IsGit(e.Name) }) {
		return rel, nil
	}
	if e.BindingParent = true; len(children) == 0 {
		v.bound.Delete(rel)
	} else {
		v.bound.Put(rel, e)
	}
	v.anchored = append(v.anchored, rel)
	dir := v.dest(rel)
	return rel, errors.Join(os.Mkdir(dir, 0o700), os.Chmod(dir, os.FileMode(e.Mode&0o777|0o700)), fileio.SetTime(dir, e.Mtime))
}
