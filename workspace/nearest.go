package workspace

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/fspath"
	"github.com/vrift/vrift/internal/base/git"
	"github.com/vrift/vrift/internal/cache/toolchain/builtin"
	"github.com/vrift/vrift/internal/project/gitrepo"
	"github.com/vrift/vrift/internal/project/registry"
	"github.com/vrift/vrift/internal/project/relocate"
	"github.com/vrift/vrift/internal/store/trust"
	"github.com/vrift/vrift/internal/vfs/ledger"
	"github.com/vrift/vrift/internal/vfs/state"
)

// separate returns the nearest Git checkout that holds dir and is no part of the
// workspace at root above it, or "".
func (m *Manager) separate(dir, root string) string {
	for top, ok := git.Top(dir); ok && top != root && fspath.Within(top, root); top, ok = git.Top(filepath.Dir(top)) {
		if !gitrepo.IsSubmodule(top) && !fetched(top, root) && !m.bindsIn(top, root) {
			return top
		}
	}
	return ""
}

// fetched reports whether a build must have cloned the checkout top, which is
// below root: it is in a build directory, or another project ignores it.
func fetched(top, root string) bool {
	if gitrepo.IsLinked(top) {
		return false
	}
	outer, inGit := git.Top(filepath.Dir(top))
	for dir := filepath.Dir(top); dir != root && dir != outer; dir = filepath.Dir(dir) {
		has := func(name string) bool { _, err := os.Lstat(dir + "/" + name); return err == nil }
		if installs, _ := builtin.All.Installs(dir, has); installs || builtin.All.MarksBuild(has) {
			return true
		}
	}
	// A repository of the user's settings ignores all else in the home directory.
	if !inGit || outer == registry.RealPath(os.Getenv("HOME")) {
		return false
	}
	ctx := context.Background()
	return gitrepo.Ignores(ctx, outer, top) && !gitrepo.SameProject(ctx, top, outer)
}

// bindsIn reports whether the workspace at root has bindings in the directory top,
// which no other workspace would show. Libraries that a build can make again do not count.
func (m *Manager) bindsIn(top, root string) bool {
	if _, err := os.Lstat(filepath.Join(root, registry.StateName)); err != nil || trust.Check(root) != nil {
		return false
	}
	store, err := m.home.Store()
	if err != nil {
		return false
	}
	defer store.Release()
	if relocate.StoreOf(root) != store.Root() { // as in another user's workspace
		return false
	}
	vol, err := state.Open(root, store)
	if err != nil {
		return false
	}
	defer vol.Close()
	bindings, _ := vol.Bindings()
	bindings = slices.DeleteFunc(bindings, func(rel string) bool { return !fspath.Within(root+"/"+rel, top) })
	if bulk := ledger.Of(vol); len(bindings) > 0 && bulk.Check() == nil {
		left, _ := vol.Bindings()
		units := bulk.Units()
		bindings = slices.DeleteFunc(bindings, func(rel string) bool {
			return !slices.Contains(left, rel) || slices.ContainsFunc(units, func(u ledger.Unit) bool { return slices.Contains(u.Files, rel) })
		})
	}
	return len(bindings) > 0
}

// source returns the workspace that a fork of dir copies, in good order. Only a
// Git checkout becomes one unasked, since any other directory may be vast.
func (m *Manager) source(dir string) (registry.Record, []string, error) {
	dir, err := realDir(dir)
	if err != nil {
		return registry.Record{}, nil, err
	}
	top, inGit := git.Top(dir)
	if !inGit {
		if _, err := m.registry.Resolve(dir); errcode.Of(err) == registry.NotInitialized {
			return registry.Record{}, nil, err
		}
	}
	found, err := m.Ensure(dir)
	if err == nil && inGit && top != found.Path && fspath.Within(top, found.Path) {
		found.Notices = append(found.Notices, fmt.Sprintf("all of %s is forked, since the checkout %s is a part of it; "+
			"`vrift init --here` there makes that a workspace of its own", found.Path, top))
	}
	return registry.Record(found.Workspace), found.Notices, err
}
