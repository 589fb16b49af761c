package workspace

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/project/fork"
	"github.com/vrift/vrift/internal/project/registry"
	"github.com/vrift/vrift/internal/vfs/liverun"
	"github.com/vrift/vrift/internal/vfs/runclient"
)

// Trashed is a removed workspace, as it was before its removal.
type Trashed struct {
	Workspace
	TrashPath string    `json:"trash_path"`
	RemovedAt time.Time `json:"removed_at"`
}

// RemoveOptions are the arguments of Remove.
type RemoveOptions struct {
	Dir      string `json:"dir"`      // or, if there is no such path, a fork's name or ID
	Children bool   `json:"children"` // remove only the descendants
	Force    bool   `json:"force"`    // allow a live run, and a source root, which is unregistered and keeps its files
}

// Removal is the result of Remove.
type Removal struct {
	Trashed      []Trashed  `json:"trashed"`                // deepest first
	Unregistered *Workspace `json:"unregistered,omitempty"` // the source root, if it was one
	Warnings     []string   `json:"warnings,omitempty"`     // of work that exists only in the trash, and of live runs
}

// Remove moves a workspace and its descendants to the trash, all or none.
// They can be restored until GC. It fails with the code in_use while a run is
// going in one of them, unless the caller is part of that run.
func (m *Manager) Remove(ctx context.Context, o RemoveOptions) (Removal, error) {
	defer runclient.Leave()()
	top, err := m.resolveOrFind(o.Dir)
	if err != nil {
		return Removal{}, err
	}
	scope, survivor := registry.Fork, top
	switch {
	case o.Children:
		scope = registry.Descendants
	case top.ParentID != "":
		survivor, err = m.registry.Get(top.ParentID)
	case o.Force:
		scope = registry.Any
	}
	if err != nil {
		return Removal{}, err
	}
	warnings, err := m.inspect(ctx, top.ID, scope, survivor, o.Force)
	if err != nil {
		return Removal{}, err
	}
	items, err := m.registry.Remove(top.ID, scope)
	if err != nil {
		return Removal{}, err
	}
	result := Removal{Trashed: publishedTrash(items), Warnings: warnings}
	if scope == registry.Any {
		result.Unregistered = (*Workspace)(&top)
	}
	return result, nil
}

// resolveOrFind takes what is no path for the name or ID of a fork: one of the
// current project, or outside a project one of any.
func (m *Manager) resolveOrFind(which string) (registry.Record, error) {
	if _, err := os.Lstat(which); err == nil || which == "" || strings.Contains(which, "/") {
		return m.resolve(which)
	}
	forks, err := m.registry.All()
	if here, outside := m.resolve(""); outside == nil {
		if here, err = m.registry.Root(here); err == nil {
			forks, err = m.registry.Subtree(here.ID)
		}
	}
	forks = registry.Called(which, slices.DeleteFunc(forks, func(ws registry.Record) bool { return ws.ParentID == "" }))
	switch {
	case err != nil:
		return registry.Record{}, err
	case len(forks) == 0:
		return registry.Record{}, errcode.New(errcode.NotFound, "the directory %s does not exist, and no fork has that name; `vrift list --tree` shows them", which)
	case len(forks) > 1:
		return registry.Record{}, errcode.New(errcode.Usage, "%q could be %s or %s; give the whole path", which, forks[0].Path, forks[1].Path)
	}
	// Whatever has taken a missing fork's place, or lies above it, is not meant.
	found, err := m.resolve(forks[0].Path)
	if err == nil && found.ID != forks[0].ID {
		err = errcode.New(errcode.NotFound, "the fork %s is no longer at %s; `vrift gc` forgets it", which, forks[0].Path)
	}
	return found, err
}

// inspect returns the warnings of a removal. It comes before the move, since Git
// finds a linked worktree's repository by its absolute path.
func (m *Manager) inspect(ctx context.Context, id string, scope registry.Scope, survivor registry.Record, force bool) (warnings []string, err error) {
	members, err := m.registry.Removable(id, scope)
	if err != nil {
		return nil, err
	}
	for _, ws := range members {
		if _, err := os.Lstat(filepath.Join(ws.Path, registry.MarkerName)); err != nil {
			continue // the registry drops its row, or refuses it
		}
		if warning := m.warnOfUnsaved(ctx, ws, survivor); warning != "" {
			warnings = append(warnings, warning)
		}
	}
	for _, ws := range members {
		if err := liverun.CheckOthers(ws.Path); err != nil && !force {
			return nil, fmt.Errorf("%w, so nothing was removed; end the run first, or use -f", err)
		} else if err != nil {
			warnings = append(warnings, fmt.Sprintf("%v, and may fail now; `vrift gc` spares its files until it ends", err))
		}
	}
	return warnings, ctx.Err()
}

func (m *Manager) warnOfUnsaved(ctx context.Context, item, survivor registry.Record) string {
	var work fork.Unsaved
	store, err := m.home.Store()
	if err == nil {
		defer store.Release()
		work, err = fork.FindUnsaved(ctx, store, item, survivor.Path)
	}
	remedy := fmt.Sprintf("`vrift restore %s` brings it back until the next `vrift gc`", item.ID)
	switch {
	case work.String() != "":
		return fmt.Sprintf("%s has work that exists nowhere else (%s); %s", item.Path, work, remedy)
	case err != nil:
		return fmt.Sprintf("%s may have work that exists nowhere else (%v); %s", item.Path, err, remedy)
	}
	return ""
}

// Trash returns every workspace that can be restored, oldest removal first.
func (m *Manager) Trash() ([]Trashed, error) {
	defer runclient.Leave()()
	items, err := m.registry.Trash()
	return publishedTrash(items), err
}

func publishedTrash(items []registry.Trashed) []Trashed {
	list := make([]Trashed, len(items))
	for i, item := range items {
		list[i] = Trashed{Workspace(item.Record), item.TrashPath, item.RemovedAt}
	}
	return list
}

// Restore takes a workspace out of the trash, with the descendants that were
// removed along with it, and returns them parents first. which is its ID or the start of that, its
// former path, its path in the trash, or its name if no other project has a
// trashed workspace of that name. Of several with one path, the latest is taken.
func (m *Manager) Restore(which string) ([]Workspace, error) {
	defer runclient.Leave()()
	items, err := m.registry.Trash()
	if err != nil {
		return nil, err
	}
	path, _ := absolute(which)
	items = slices.DeleteFunc(items, func(item registry.Trashed) bool {
		_, err := os.Lstat(item.TrashPath)
		return err != nil ||
			!registry.Abbreviates(which, item.ID) && which != filepath.Base(item.Path) && path != item.Path && path != item.TrashPath
	})
	if len(items) == 0 {
		return nil, errcode.New(errcode.NotFound, "%q is not in the trash; see `vrift list --trash`", which)
	}
	latest := items[len(items)-1]
	for _, item := range items {
		if item.Path != latest.Path {
			return nil, errcode.New(errcode.Usage, "%q could be %s or %s; give the whole path", which, item.Path, latest.Path)
		}
	}
	return published(m.registry.Restore(latest.ID))
}
