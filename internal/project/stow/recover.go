package stow

import (
	"path/filepath"
	"slices"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/store/tree"
	"github.com/vrift/vrift/internal/vfs/state"
	"github.com/vrift/vrift/internal/vfs/stowed"
)

// rebindLost binds again the stowed data at or below rel whose binding went with
// .vrift. Of several losses at one path, the latest comes back first.
func (w *Workspace) rebindLost(rel string) error {
	note := stowed.Of(w.root, w.store)
	lost, err := note.Lost()
	for _, item := range slices.Backward(lost) {
		path := string(item.Path)
		if path == rel && !w.shows(path) {
			return errcode.New(errcode.Exists, "a plain file is in the way of the stowed %s; move it away", filepath.Join(w.root, path))
		}
		if !within(path, rel) || !w.shows(path) || note.Has(path) {
			continue
		}
		e, err := w.withLeftovers(path, item.Entry)
		if err == nil {
			err = w.volume.Graft(state.Bound, path, e)
		}
		if err == nil {
			err = note.Add(path, e)
		}
		if err == nil {
			err = note.Forget(func(i stowed.Item) bool { return string(i.Path) == path && i.Token == item.Token })
		}
		if err != nil {
			return err
		}
	}
	return err
}

// withLeftovers lays over e what is bound at rel now. A pattern that spares a
// path from `git clean` may also spare its newer files in the shadow.
func (w *Workspace) withLeftovers(rel string, e tree.Entry) (tree.Entry, error) {
	left, err := w.volume.Entry(state.Bound, rel)
	if errcode.Of(err) == errcode.NotFound {
		return e, nil
	} else if err != nil || !left.IsDir() || !e.IsDir() {
		return left, err
	}
	if open, err := w.volume.InUse(state.Bound, rel); open || err != nil {
		return e, errcode.New(tree.InUse, "a program has files in %s open; try again when it is done", rel)
	}
	draft, batch := tree.NewDraft(w.store, e), w.store.NewBatch()
	defer batch.Discard()
	err = tree.Walk(w.store, left, func(name string, newer tree.Entry) error {
		if older, _ := draft.Get(name); name != "" && name != "." && (!newer.IsDir() || !older.IsDir()) {
			draft.Put(name, newer)
		}
		return nil
	})
	if err == nil {
		e, err = draft.Write(batch)
	}
	if err == nil {
		err = batch.Commit()
	}
	return e, err
}
