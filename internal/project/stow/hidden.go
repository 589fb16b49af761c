package stow

import (
	"context"
	"path/filepath"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/project/snapshot"
	"github.com/vrift/vrift/internal/store/tree"
	"github.com/vrift/vrift/internal/vfs/state"
)

// hiddenAt returns what a real entry at rel hides of the binding there.
func (w *Workspace) hiddenAt(rel string) (snapshot.Hidden, error) {
	if !exists(filepath.Join(w.root, rel)) {
		return snapshot.Hidden{}, nil
	}
	e, err := w.volume.Entry(state.Bound, rel)
	if err != nil {
		return snapshot.Hidden{}, err
	}
	return snapshot.FindHidden(w.store, w.root, rel, e)
}

// merge adds to the real directory at rel what only the binding that it hides
// has, and drops the binding. If it is cut short, it can be repeated.
func (w *Workspace) merge(ctx context.Context, rel string) (Result, error) {
	total := Result{Path: filepath.Join(w.root, rel)}
	open, err := w.volume.InUse(state.Bound, rel)
	if err != nil {
		return total, err
	} else if open {
		return total, errcode.New(tree.InUse, "a program has files open in the binding that %s hides; try again when it is done", total.Path)
	}
	hidden, err := w.hiddenAt(rel)
	if err == nil {
		err = snapshot.RefuseBlocked(hidden.Blocked)
	}
	if err != nil {
		return total, err
	}
	for at, e := range hidden.Missing {
		r, err := w.export(ctx, e, filepath.Join(w.root, at))
		if err != nil {
			return total, err
		}
		total.add(r)
	}
	total.Replaced = hidden.Replaced
	return total, w.volume.Prune(state.Bound, rel)
}

// mergeAround merges the hidden bindings at, above and below rel that have files
// of their own, since stowing rel replaces those bindings.
func (w *Workspace) mergeAround(ctx context.Context, rel string) error {
	bindings, err := w.volume.Bindings()
	for _, b := range bindings {
		if err != nil || !within(b, rel) && !within(rel, b) {
			continue
		}
		var hidden snapshot.Hidden
		if hidden, err = w.hiddenAt(b); err == nil && hidden.Any() {
			_, err = w.merge(ctx, b)
		}
	}
	return err
}
