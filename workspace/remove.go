package workspace

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/vrift/vrift/internal/errcode"
	"github.com/vrift/vrift/internal/inside"
	"github.com/vrift/vrift/internal/registry"
	"github.com/vrift/vrift/internal/unsaved"
)

// Trashed is a removed workspace, as it was before its removal.
type Trashed struct {
	Workspace
	TrashPath string    `json:"trash_path"`
	RemovedAt time.Time `json:"removed_at"`
}

// RemoveOptions are the arguments of Remove.
type RemoveOptions struct {
	Dir      string `json:"dir"`
	Children bool   `json:"children"` // remove only the descendants
	Force    bool   `json:"force"`    // allow a source root, which is unregistered and keeps its files
}

// Removal is the result of Remove.
type Removal struct {
	Trashed      []Trashed  `json:"trashed"`                // deepest first
	Unregistered *Workspace `json:"unregistered,omitempty"` // the source root, if it was one
	Warnings     []string   `json:"warnings,omitempty"`     // of work that exists only in the trash
}

// Remove moves a workspace and its descendants to the trash, all or none.
// They can be restored until GC.
func (m *Manager) Remove(ctx context.Context, o RemoveOptions) (Removal, error) {
	defer inside.Leave()()
	top, err := m.resolve(o.Dir)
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
	defer m.registry.SpareTrash()()
	items, err := m.registry.Remove(top.ID, scope)
	if err != nil {
		return Removal{}, err
	}
	result := Removal{Trashed: publishedTrash(items)}
	if scope == registry.Any {
		result.Unregistered = (*Workspace)(&top)
	}
	for _, item := range items {
		if warning := m.warnOfUnsaved(ctx, item, survivor); warning != "" {
			result.Warnings = append(result.Warnings, warning)
		}
	}
	return result, nil
}

func (m *Manager) warnOfUnsaved(ctx context.Context, item registry.Trashed, survivor registry.Record) string {
	moved := item.Record
	moved.Path = item.TrashPath
	var work []string
	store, err := m.home.Store()
	if err == nil {
		defer store.Release()
		work, err = unsaved.Find(ctx, store, moved, survivor.Path)
	}
	remedy := fmt.Sprintf("`vrift restore %s` brings it back until the next `vrift gc`", item.ID)
	switch {
	case len(work) > 0:
		return fmt.Sprintf("%s has work that exists nowhere else (%s); %s", item.Path, strings.Join(work, "; "), remedy)
	case err != nil:
		return fmt.Sprintf("%s may have work that exists nowhere else (%v); %s", item.Path, err, remedy)
	}
	return ""
}

// Trash returns every workspace that can be restored, oldest removal first.
func (m *Manager) Trash() ([]Trashed, error) {
	defer inside.Leave()()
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
// removed along with it, and returns them parents first. which is its ID, its
// former path, its path in the trash, or its name if no other project has a
// trashed workspace of that name. Of several with one path, the latest is taken.
func (m *Manager) Restore(which string) ([]Workspace, error) {
	defer inside.Leave()()
	items, err := m.registry.Trash()
	if err != nil {
		return nil, err
	}
	path, _ := absolute(which)
	items = slices.DeleteFunc(items, func(item registry.Trashed) bool {
		_, err := os.Lstat(item.TrashPath)
		return err != nil ||
			which != item.ID && which != filepath.Base(item.Path) && path != item.Path && path != item.TrashPath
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
