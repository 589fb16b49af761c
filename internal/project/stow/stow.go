package stow

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"slices"
	"sync/atomic"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/atomicfile"
	"github.com/vrift/vrift/internal/base/config"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/git"
	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/project/gitrepo"
	"github.com/vrift/vrift/internal/project/registry"
	"github.com/vrift/vrift/internal/store/scan"
	"github.com/vrift/vrift/internal/store/tree"
	"github.com/vrift/vrift/internal/vfs/state"
	"github.com/vrift/vrift/internal/vfs/stowed"
)

// Stow turns a plain directory or file of the workspace into a binding:
//
//  1. store it, and bind the copy, which the original still hides;
//  2. rename the original aside, out of reach of new writers;
//  3. store it again, to prove that nothing changed and nobody is writing;
//  4. delete it, or else put it back.
func (w *Workspace) Stow(ctx context.Context, name string) (Result, error) {
	end, err := w.takeTurn()
	if err != nil {
		return Result{}, err
	}
	defer end()
	rel, err := w.workspaceRel(name)
	if err == nil {
		err = w.recoverStow(ctx, rel)
	}
	if err == nil {
		err = w.checkStowable(ctx, rel)
	}
	if err == nil {
		err = w.mergeAround(ctx, rel)
	}
	if err != nil {
		return Result{}, err
	}
	plain := filepath.Join(w.root, rel)
	e, err := w.ingestToStow(ctx, plain)
	if err == nil {
		err = w.bind(rel, e)
	}
	if err == nil {
		err = stowed.Of(w.root, w.store).Add(rel, e)
	}
	if err != nil {
		return Result{}, err
	}
	aside := asidePath(plain)
	if err := tree.RenameNew(plain, aside); err != nil {
		return Result{}, errors.Join(err, w.volume.Prune(state.Bound, rel))
	}
	if err := w.checkUnchanged(ctx, plain, e); err != nil {
		return Result{}, errors.Join(err, w.putBack(rel))
	}
	if err := discard(aside); err != nil {
		return Result{}, fmt.Errorf("%s is stowed, but its plain copy remains: %w", plain, err)
	}
	return w.describe(plain, e)
}

func (w *Workspace) checkStowable(ctx context.Context, rel string) error {
	plain := filepath.Join(w.root, rel)
	if rel == "" {
		return errcode.New(InvalidPath, "%s is the whole workspace; name a directory in it, such as node_modules", plain)
	}
	if hasComponent(rel, state.Dir, ".git", registry.MarkerName, config.FileName) {
		return errcode.New(InvalidPath, "%s belongs to Git or vrift, which need it plain", plain)
	}
	for _, dir := range w.stateDirs() {
		if within(dir, plain) || within(plain, dir) && within(dir, w.root) {
			return errcode.New(InvalidPath, "%s overlaps vrift's store in %s, which must stay plain", plain, dir)
		}
	}
	// Bulk needs a real witness, so it is stowed as an ordinary file.
	if _, err := w.hydrateBulk(rel); err != nil {
		return err
	}
	bindings, err := w.volume.Bindings()
	if err != nil {
		return err
	}
	for _, b := range bindings {
		if within(rel, b) && w.shows(b) {
			return errcode.New(errcode.Exists, "%s is stowed already", filepath.Join(w.root, b))
		}
		if within(b, rel) && w.shows(b) {
			return errcode.New(errcode.Exists, "%s holds the binding %s; run `vrift hydrate` on it first", plain, b)
		}
	}
	if !exists(plain) {
		return errcode.New(errcode.NotFound, "%s does not exist", plain)
	}
	return checkUntracked(ctx, plain)
}

func checkUntracked(ctx context.Context, plain string) error {
	dir, name := filepath.Split(plain)
	if _, inRepo := git.Top(filepath.Clean(dir)); !inRepo {
		return nil
	}
	tracked, err := gitrepo.Tracked(ctx, dir)
	tracked = slices.DeleteFunc(tracked, func(file string) bool { return !within(file, name) })
	if err == nil && len(tracked) > 0 {
		err = errcode.New(Tracked, "Git tracks %s, and would miss what is stowed; stow only untracked or ignored paths", ui.List(tracked, 3))
	}
	return err
}

func (w *Workspace) ingestToStow(ctx context.Context, plain string) (tree.Entry, error) {
	var nested atomic.Pointer[string]
	e, err := w.ingest(ctx, "storing", plain, scan.IngestOptions{RequireIdle: true, Skip: func(rel string, _ bool) bool {
		if path.Base(rel) == state.Dir {
			nested.Store(&rel)
		}
		return nested.Load() != nil
	}})
	if rel := nested.Load(); rel != nil {
		err = errcode.New(InvalidPath, "%s belongs to another workspace, which must stay plain; eject or move that one first", filepath.Join(plain, *rel))
	}
	return e, err
}

// bind grafts e at rel. A hidden binding above rel is dropped, or it would
// swallow the new one.
func (w *Workspace) bind(rel string, e tree.Entry) error {
	bindings, err := w.volume.Bindings()
	for _, b := range bindings {
		if b != rel && within(rel, b) {
			err = errors.Join(err, w.volume.Prune(state.Bound, b))
		}
	}
	if err != nil {
		return err
	}
	return w.volume.Graft(state.Bound, rel, e)
}

func (w *Workspace) checkUnchanged(ctx context.Context, plain string, stored tree.Entry) error {
	now, err := w.ingest(ctx, "checking", asidePath(plain), scan.IngestOptions{RequireIdle: true})
	if err == nil && !sameContent(now, stored) || errcode.Of(err) == tree.InUse {
		return errcode.New(tree.InUse, "%s changed while it was being stowed; try again when nothing writes to it", plain)
	}
	return err
}

func (w *Workspace) putBack(rel string) error {
	plain := filepath.Join(w.root, rel)
	if err := tree.RenameNew(asidePath(plain), plain); err != nil {
		return errcode.New(errcode.Exists, "the former %s is in %s; take what you need from there, and remove it", plain, asidePath(plain))
	}
	if err := atomicfile.Sync(filepath.Dir(plain)); err != nil {
		return err
	}
	return w.volume.Prune(state.Bound, rel)
}

// recoverStow clears up after a Stow of rel that was killed.
func (w *Workspace) recoverStow(ctx context.Context, rel string) error {
	plain := filepath.Join(w.root, rel)
	aside := asidePath(plain)
	if exists(aside + discardSuffix) {
		if err := tree.RemoveAll(aside + discardSuffix); err != nil {
			return err
		}
	}
	if _, err := os.Lstat(aside); err != nil {
		return nil
	}
	// Either copy may have changed since, and then neither may be dropped.
	bound, err := w.volume.Entry(state.Bound, rel)
	if err != nil || w.checkUnchanged(ctx, plain, bound) != nil {
		return errcode.New(errcode.Exists, "an interrupted `vrift stow` left a differing copy of %s in %s; take what you need from there, and remove it", plain, aside)
	}
	return discard(aside)
}

// asidePath is beside plain, so that renaming to it crosses no mount and
// needs no right to write plain itself.
func asidePath(plain string) string {
	dir, name := filepath.Split(plain)
	return dir + ".vrift-stow-" + cas.Sum([]byte(name)).String()[:12]
}

// discardSuffix marks a directory that is safe to delete, and may be partial.
const discardSuffix = ".discarded"

func discard(dir string) error {
	if err := tree.RemoveAll(dir + discardSuffix); err != nil {
		return err
	}
	if err := os.Rename(dir, dir+discardSuffix); err != nil {
		return err
	}
	return tree.RemoveAll(dir + discardSuffix)
}
