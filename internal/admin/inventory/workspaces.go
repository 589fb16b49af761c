package inventory

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/project/history"
	"github.com/vrift/vrift/internal/project/registry"
	"github.com/vrift/vrift/internal/store/gcroots"
	"github.com/vrift/vrift/internal/store/home"
	"github.com/vrift/vrift/internal/store/inflight"
	"github.com/vrift/vrift/internal/store/trust"
	"github.com/vrift/vrift/internal/vfs/state"
	"github.com/vrift/vrift/internal/vfs/stowed"
	"github.com/vrift/vrift/manifest"
)

// Workspace is a directory that may refer to the store's objects.
type Workspace struct {
	gcroots.Place
	Record    gcroots.Record
	Project   string // the path of its source root, or its own
	Reachable bool   // it was at Path just now
	Trashed   bool

	store *cas.Store
}

// Workspaces returns those that the store has a record of, and those that any
// of the homes that share it has registered, in the order of their paths.
func Workspaces(h home.Home, store *cas.Store) ([]*Workspace, error) {
	records, err := gcroots.All(store)
	if err != nil {
		return nil, err
	}
	found := map[gcroots.Record]*Workspace{}
	for _, r := range records {
		place, err := r.Place()
		if err != nil {
			return nil, err
		}
		there, _, err := gcroots.For(store, place.Path)
		found[r] = &Workspace{Place: place, Record: r, Project: place.Path, Reachable: err == nil && there == r, store: store}
	}
	findRenamed(store, found)
	for _, sharer := range h.Sharing() {
		for _, w := range registered(sharer, store) {
			found[w.Record] = w
		}
	}
	return slices.SortedFunc(maps.Values(found), func(a, b *Workspace) int { return cmp.Compare(a.Path, b.Path) }), nil
}

// findRenamed looks for missing workspaces in the directories that they were in.
// That is also where a fork is whose maker was killed before it could register it.
func findRenamed(store *cas.Store, all map[gcroots.Record]*Workspace) {
	parents := map[string]bool{}
	for _, w := range all {
		if !w.Reachable && w.Path != "" {
			parents[filepath.Dir(w.Path)] = true
		}
	}
	for parent := range parents {
		entries, _ := os.ReadDir(parent)
		for _, e := range entries {
			if !e.IsDir() {
				continue
			}
			r, place, err := gcroots.For(store, filepath.Join(parent, e.Name()))
			if w := all[r]; err == nil && w != nil && !w.Reachable {
				w.Place, w.Project, w.Reachable = place, place.Path, true
			}
		}
	}
}

// Unfinished reports whether the workspace was last seen as a fork in the making.
func (w *Workspace) Unfinished() bool {
	return strings.HasPrefix(filepath.Base(w.Path), registry.StagePrefix)
}

// registered finds the workspaces in the homes' registries. They only add to the store's
// own records, so a registry that cannot be read is skipped.
func registered(h home.Home, store *cas.Store) (list []*Workspace) {
	active, _ := registry.At(h.Dir).All()
	trash, _ := registry.At(h.Dir).Trash()
	rows := map[string]registry.Record{}
	for _, item := range trash {
		rows[item.ID] = item.Record
	}
	for _, rec := range active {
		rows[rec.ID] = rec
	}
	add := func(rec registry.Record, path string, trashed bool) {
		for steps := 0; rows[rec.ParentID].ID != "" && steps < len(rows); steps++ {
			rec = rows[rec.ParentID]
		}
		if r, place, err := gcroots.For(store, path); err == nil {
			list = append(list, &Workspace{place, r, rec.Path, true, trashed, store})
		}
	}
	for _, item := range trash {
		add(item.Record, item.TrashPath, true)
	}
	for _, rec := range active {
		add(rec, rec.Path, false)
	}
	return list
}

// Root is a reference that a workspace holds.
type Root struct {
	inflight.Ref
	Kind Kind
	// Size is a file's, if Kind is Content or Spare.
	Size int64
	// Commit and Top say whose tree it is, as in history.Trees.
	Commit, Top string
}

// Kind says why a workspace refers to an object.
type Kind int

// The kinds of roots.
const (
	Content  Kind = iota // a file, or an unloaded directory, of the virtual tree
	Spare                // a copy of what the volume also has in another form
	Base                 // what changes are measured against
	Commit               // a published state
	SetAside             // part of a volume that was set aside for lack of objects, or stowed data as last noted
)

// ErrUnreachable means that a workspace is not where it was last seen.
var ErrUnreachable = errors.New("the workspace is out of reach")

// Roots reads a workspace's references. They are incomplete after an error.
func (w *Workspace) Roots(visit func(Root)) error {
	// Read through a descriptor, so that a rename meanwhile cannot make the workspace look
	// empty.
	dir, err := os.OpenFile(w.Path, unix.O_PATH|unix.O_DIRECTORY, 0)
	if err != nil {
		return ErrUnreachable
	}
	defer dir.Close()
	path := fmt.Sprintf("/proc/self/fd/%d", dir.Fd())
	if r, _, err := gcroots.For(w.store, path); err != nil || r != w.Record {
		return ErrUnreachable
	}
	if err := trust.Check(w.Path); err != nil {
		return err
	}
	err = state.References(path, func(ref inflight.Ref, n manifest.Inode, setAside bool) {
		root := Root{Ref: ref, Size: n.Size}
		if setAside {
			root.Kind = SetAside
		} else if ref.Tree && n.Flags&manifest.Unloaded == 0 || !ref.Tree && n.Flags&manifest.Shadowed != 0 {
			root.Kind = Spare
		}
		visit(root)
	})
	items, noteErr := stowed.Of(path, w.store).Items()
	for _, item := range items {
		if e := item.Entry; !e.Digest.IsZero() {
			visit(Root{Ref: inflight.Ref{Digest: e.Digest, Tree: e.IsDir()}, Kind: SetAside, Size: e.Size})
		}
	}
	err = errors.Join(err, noteErr, history.Trees(path, func(commit, top string, d cas.Digest) {
		root := Root{Ref: inflight.Ref{Digest: d, Tree: true}, Kind: Commit, Commit: commit, Top: top}
		if commit == "" {
			root.Kind = Base
		}
		visit(root)
	}))
	if err != nil {
		return errcode.New(errcode.Of(err), "%s", strings.ReplaceAll(err.Error(), path, w.Path))
	}
	return nil
}

// Emptied reports whether the directory is there and has no .vrift.
func (w *Workspace) Emptied() bool {
	_, missing := os.Lstat(filepath.Join(w.Path, state.Dir))
	r, _, err := gcroots.For(w.store, w.Path)
	return errors.Is(missing, fs.ErrNotExist) && err == nil && r == w.Record
}
