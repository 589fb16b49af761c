package stow

import (
	"context"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/store/tree"
	"github.com/vrift/vrift/internal/vfs/daemon"
	"github.com/vrift/vrift/internal/vfs/ledger"
	"github.com/vrift/vrift/internal/vfs/state"
	"github.com/vrift/vrift/internal/vfs/stowed"
)

// Hydrate makes plain the binding at name, or every binding below it, and the stowed
// data there that has lost its binding. What is plain already stays as it is.
func (w *Workspace) Hydrate(ctx context.Context, name string) (Result, error) {
	return w.hydrateBelow(ctx, name, false)
}

// Merge is Hydrate that also takes the bindings which real entries hide. A real
// directory gains what it lacks, and real files stay as they are.
func (w *Workspace) Merge(ctx context.Context, name string) (Result, error) {
	return w.hydrateBelow(ctx, name, true)
}

func (w *Workspace) hydrateBelow(ctx context.Context, name string, merge bool) (Result, error) {
	end, err := w.takeTurn()
	if err != nil {
		return Result{}, err
	}
	defer end()
	rel, err := w.workspaceRel(name)
	if err == nil {
		err = w.rebindLost(rel)
	}
	if err != nil {
		return Result{}, err
	}
	bulk, err := w.hydrateBulk(rel)
	if err != nil {
		return Result{}, err
	}
	bindings, err := w.volume.Bindings()
	if err != nil {
		return Result{}, err
	}
	total := Result{Path: filepath.Join(w.root, rel)}
	for _, r := range bulk {
		total.add(r)
	}
	var chosen, hidden []string
	for _, b := range bindings {
		switch {
		case within(b, rel) && w.shows(b):
			chosen = append(chosen, b)
		case within(b, rel) && merge && exists(filepath.Join(w.root, b)):
			hidden = append(hidden, b)
		case b == rel:
			return Result{}, errcode.New(errcode.Exists, "a plain %s hides the binding of that name; "+
				"`vrift hydrate --merge` adds what it lacks, and moving it away brings the binding back", total.Path)
		case within(rel, b) && w.shows(b):
			return Result{}, errcode.New(InvalidPath, "%s is part of the binding %s, which can only be hydrated whole", total.Path, b)
		}
	}
	if len(chosen)+len(hidden) == 0 && exists(total.Path) {
		return total, nil
	} else if len(chosen)+len(hidden) == 0 {
		return Result{}, errcode.New(errcode.NotFound, "%s does not exist, and there is no binding at or below it", total.Path)
	}
	results, err := w.hydrateAll(ctx, chosen)
	for _, r := range results {
		total.add(r)
	}
	for i := 0; i < len(hidden) && err == nil; i++ {
		var r Result
		r, err = w.merge(ctx, hidden[i])
		total.add(r)
	}
	return total, err
}

// hydrateBulk makes real, with true names, the bulk at or below rel that still
// holds. It returns one result for each build directory.
func (w *Workspace) hydrateBulk(rel string) (results []Result, err error) {
	l := ledger.Of(w.volume)
	if err := l.Check(); err != nil {
		return nil, err
	}
	if err := l.Gather(rel); err != nil {
		return nil, err
	}
	if err := l.Hydrate(w.root, false, func(file string) bool { return within(file, rel) }); err != nil {
		return nil, err
	}
	builds := map[string]Result{}
	for _, u := range l.Units() {
		for _, file := range u.Files {
			if info, err := os.Lstat(filepath.Join(w.root, file)); err == nil {
				r := builds[u.Build]
				builds[u.Build] = Result{Path: filepath.Join(w.root, u.Build), Files: r.Files + 1, Bytes: r.Bytes + info.Size()}
			}
		}
	}
	for _, build := range slices.Sorted(maps.Keys(builds)) {
		results = append(results, builds[build])
	}
	return results, l.Check()
}

func (r *Result) add(part Result) {
	r.Files += part.Files
	r.Bytes += part.Bytes
	r.Replaced = append(r.Replaced, part.Replaced...)
}

func (w *Workspace) hydrateAll(ctx context.Context, bindings []string) ([]Result, error) {
	// What a program wrote to an open file after the copy would be lost.
	promotion, err := daemon.Sync(ctx, w.home, w.root)
	if err != nil {
		return nil, err
	}
	if promotion.Waiting > 0 {
		return nil, errcode.New(tree.InUse, "a program under `vrift run` has virtual files of %s open; try again when it is done", w.root)
	}
	results := []Result{}
	for _, rel := range bindings {
		r, err := w.hydrate(ctx, rel)
		if err != nil {
			return nil, err
		}
		results = append(results, r)
	}
	return results, nil
}

func (w *Workspace) hydrate(ctx context.Context, rel string) (Result, error) {
	if err := w.recoverStow(ctx, rel); err != nil {
		return Result{}, err
	}
	e, err := w.volume.Entry(state.Bound, rel)
	if err != nil {
		return Result{}, err
	}
	r, err := w.export(ctx, e, filepath.Join(w.root, rel))
	if err != nil {
		return Result{}, err
	}
	// The plain copy hides the binding now. So if no file is open, this is its last state.
	open, err := w.volume.InUse(state.Bound, rel)
	if err != nil {
		return Result{}, err
	}
	if now, err := w.volume.Entry(state.Bound, rel); open || err != nil || !sameContent(now, e) {
		return Result{}, errcode.New(tree.InUse, "%s changed or was opened while it was being hydrated; "+
			"remove the plain copy to see the newer binding, and try again when nothing writes to it", r.Path)
	}
	if err := w.volume.Prune(state.Bound, rel); err != nil {
		return r, err
	}
	return r, stowed.Of(w.root, w.store).Refresh()
}
