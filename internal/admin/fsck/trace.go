package fsck

import (
	"errors"
	"fmt"
	"os"
	"path"
	"path/filepath"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/admin/inventory"
	"github.com/vrift/vrift/internal/project/relocate"
	"github.com/vrift/vrift/internal/store/tree"
	"github.com/vrift/vrift/internal/vfs/ledger"
	"github.com/vrift/vrift/internal/vfs/resolve"
	"github.com/vrift/vrift/internal/vfs/state"
)

// trace follows every reference, and notes those that lead to no intact object.
func (c *checker) trace() error {
	all, err := inventory.Workspaces(c.home, c.store)
	if err != nil {
		return err
	}
	c.workspaces, c.sound = nil, map[cas.Digest]bool{}
	c.report.Errors, c.report.Unreachable = []string{}, []string{}
	for _, p := range c.open() {
		p.Paths, p.MorePaths, p.entries, p.pinned = []Path{}, 0, nil, false
	}
	for _, w := range all {
		switch err := c.traceWorkspace(w); {
		case errors.Is(err, inventory.ErrUnreachable):
			if w.Record.Size() > 0 && !w.Unfinished() {
				c.report.Unreachable = append(c.report.Unreachable, w.Path)
			}
		case err != nil:
			c.report.Errors = append(c.report.Errors, fmt.Sprintf("%s: %v", w.Path, err))
		}
	}
	entries, err := inventory.Entries(c.home)
	for _, e := range entries {
		c.traceEntry(e)
	}
	return err
}

func (c *checker) traceWorkspace(w *inventory.Workspace) error {
	if used := relocate.StoreOf(w.Path); w.Reachable && used != "" && used != c.store.Root() {
		return nil
	}
	if w.Reachable && !w.Trashed {
		// Bulk that no longer holds needs no object. A volume that fails is reported below.
		_ = c.withVolume(w, func(v *state.Volume) error { return ledger.Of(v).Check() })
	}
	var roots []inventory.Root
	err := w.Roots(func(r inventory.Root) { roots = append(roots, r) })
	if errors.Is(err, inventory.ErrUnreachable) {
		return err
	}
	c.workspaces = append(c.workspaces, w)
	volumeSound := true
	for _, r := range roots {
		switch {
		case r.Kind == inventory.SetAside, c.check(r.Digest, r.Tree, r.Size):
		case r.Kind == inventory.Commit:
			c.name(w, path.Join(r.Commit, r.Top), r.Digest, true)
		case r.Kind == inventory.Base:
			c.name(w, path.Join("(base)", r.Top), r.Digest, true)
		default:
			volumeSound = false
		}
	}
	if err != nil {
		return err
	}
	if _, err := os.Lstat(state.HotCacheOf(w.Path)); volumeSound && (err != nil || w.Trashed) {
		return nil // never used, or perhaps being deleted
	}
	// This also shows that the volume can be used, after any crash.
	return c.withVolume(w, func(v *state.Volume) error {
		return v.Objects(func(a state.Area, rel string, e tree.Entry) {
			if a == state.Virtual {
				rel = path.Join(resolve.VirtualRoot, rel)
			}
			if !volumeSound {
				c.name(w, path.Clean(rel), e.Digest, e.IsDir())
			}
		})
	})
}

func (c *checker) withVolume(w *inventory.Workspace, use func(*state.Volume) error) error {
	if _, err := os.Lstat(filepath.Join(w.Path, state.Dir, "journal")); err != nil {
		return nil
	}
	v, err := state.Open(w.Path, c.store)
	if err != nil {
		return err
	}
	defer v.Close()
	return use(v)
}

// check reports whether a pinned object, and all below it, is intact.
func (c *checker) check(d cas.Digest, isTree bool, size int64) bool {
	if sound, known := c.sound[d]; known && isTree {
		return sound
	}
	sound := c.intact(d)
	var entries []tree.Entry
	if sound && isTree {
		var err error
		entries, err = tree.Read(c.store, d)
		if sound = err == nil; !sound {
			c.report.Errors = append(c.report.Errors, err.Error())
		}
	} else if !sound {
		p := c.problem(d)
		if p.pinned, p.isTree = true, isTree; !isTree {
			p.size = size
		}
	}
	for _, e := range entries {
		sound = (e.IsSymlink() || c.check(e.Digest, e.IsDir(), e.Size)) && sound
	}
	if isTree {
		c.sound[d] = sound
	}
	return sound
}

// name adds a path, and those below it, to the problems that they have.
func (c *checker) name(w *inventory.Workspace, shown string, d cas.Digest, isTree bool) {
	if p := c.problems[d]; p != nil && p.Repair == "" {
		p.affects(Path{w.Path, shown})
		return
	}
	if !isTree || c.sound[d] {
		return
	}
	entries, _ := tree.Read(c.store, d)
	for _, e := range entries {
		if !e.IsSymlink() {
			c.name(w, path.Join(shown, e.Name), e.Digest, e.IsDir())
		}
	}
}

func (c *checker) traceEntry(e inventory.Entry) {
	if e.Object.IsZero() {
		return
	}
	if !c.intact(e.Object) {
		p := c.problem(e.Object)
		p.entries = append(p.entries, e)
		return
	}
	files, _ := e.Outputs(c.store)
	for _, f := range files {
		if !c.intact(f.Digest) {
			p := c.problem(f.Digest)
			p.size, p.entries = f.Size, append(p.entries, e)
			p.affects(Path{Path: f.Path})
		}
	}
}
