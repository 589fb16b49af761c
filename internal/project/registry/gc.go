package registry

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/filelock"
	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/vfs/liverun"
)

// Collection is what Collect did, or would do.
type Collection struct {
	Deleted []string // directories: the trash, and what interrupted creates and exports left
	Pruned  []Record // rows of workspaces that were deleted by other means
	InUse   []string // directories of the trash that stay, because a run is going in them
}

var errDryRun = errors.New("dry run")

// Collect empties the trash and forgets workspaces that no longer exist. It
// goes on past a directory that it cannot delete, and tries that again next time.
// It keeps what a run still uses and the rows of the unplugged paths, and calls
// before with each directory that it is about to delete.
func (r Registry) Collect(dryRun bool, meter *ui.Meter, unplugged []string, before func(dir string)) (Collection, error) {
	lock, err := r.lock(gcLockName, unix.LOCK_EX)
	if err != nil {
		return Collection{}, err
	}
	defer filelock.Close(lock)
	var c Collection
	trash, err := r.Trash()
	if err != nil {
		return c, err
	}
	var idle []string
	for _, item := range trash {
		if liverun.Check(item.TrashPath) != nil {
			c.InUse = append(c.InUse, item.TrashPath)
		} else {
			idle = append(idle, item.ID)
		}
	}
	var doomed []string
	err = r.update(func(t *txn) (err error) {
		if doomed, err = t.condemnTrash(idle, unplugged); err != nil {
			return err
		}
		if c.Pruned, err = t.prune(unplugged); err == nil && dryRun {
			return errDryRun
		}
		return err
	})
	if err != nil && !errors.Is(err, errDryRun) {
		return Collection{}, err
	}
	claims, err := r.abandoned()
	if err != nil {
		return c, err
	}
	// Deleting takes long, so the registry is not locked meanwhile.
	var failures []error
	remove := func(dir string) bool {
		if gone(dir) {
			return true
		}
		if !dryRun {
			before(dir)
			if err := erase(dir, meter); err != nil {
				failures = append(failures, fmt.Errorf("delete %s: %w", dir, err))
				return false
			}
		}
		c.Deleted = append(c.Deleted, dir)
		return true
	}
	for claim, dir := range claims {
		if remove(dir) && !dryRun {
			_ = os.Remove(claim)
		}
	}
	doomed = slices.DeleteFunc(doomed, func(dir string) bool { return !remove(dir) })
	if !dryRun && len(doomed) > 0 {
		failures = append(failures, r.update(func(t *txn) error { return t.forgetTrash(doomed) }))
	}
	return c, errors.Join(failures...)
}

// condemnTrash returns the directories to delete, among them those of the IDs
// in idle. They lose their origins first, so that nobody can restore a workspace
// that is partly deleted.
func (t *txn) condemnTrash(idle, unplugged []string) ([]string, error) {
	items, err := t.trashed("")
	if err != nil {
		return nil, err
	}
	for _, item := range items {
		switch {
		case !slices.Contains(idle, item.ID):
		case gone(item.TrashPath) && holds(item.Path, item.ID): // a restore was cut short
			_, err = t.untrash(item)
		case gone(item.TrashPath) && (slices.Contains(unplugged, item.Path) || slices.Contains(unplugged, item.TrashPath)):
		default:
			err = t.dropOrigin(item.ID)
		}
		if err != nil {
			return nil, err
		}
	}
	rows, err := t.Query("SELECT path FROM trash WHERE id NOT IN (SELECT id FROM trash_origin) ORDER BY removed_at, id")
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	var dirs []string
	for rows.Next() {
		var dir string
		if err := rows.Scan(&dir); err != nil {
			return nil, err
		}
		dirs = append(dirs, dir)
	}
	return dirs, rows.Err()
}

// dropOrigin hands the trashed children of id to its parent, so that one which
// stays in the trash can still be restored to its project.
func (t *txn) dropOrigin(id string) error {
	_, err := t.Exec("UPDATE trash_origin SET parent_id = (SELECT parent_id FROM trash_origin WHERE id = ?1) WHERE parent_id = ?1", id)
	if err == nil {
		_, err = t.Exec("DELETE FROM trash_origin WHERE id = ?", id)
	}
	return err
}

func (t *txn) forgetTrash(dirs []string) error {
	for _, dir := range dirs {
		if _, err := t.Exec("DELETE FROM trash WHERE path = ?", dir); err != nil {
			return err
		}
		_ = os.Remove(filepath.Dir(dir)) // if that was the last one
	}
	return nil
}

// prune drops the rows of missing directories, unless a descendant exists.
func (t *txn) prune(unplugged []string) ([]Record, error) {
	if _, err := t.Exec("UPDATE rift SET parent_id = NULL WHERE parent_id NOT IN (SELECT id FROM rift)"); err != nil {
		return nil, err
	}
	all, err := t.records("ORDER BY created_at, id")
	if err != nil {
		return nil, err
	}
	var pruned []Record
	for _, rec := range all {
		if !gone(rec.Path) {
			continue
		}
		members, err := t.subtree(rec.ID)
		if err != nil {
			return nil, err
		}
		if slices.ContainsFunc(members, func(m Record) bool { return !gone(m.Path) || slices.Contains(unplugged, m.Path) }) {
			continue
		}
		// This also completes a removal that was cut short after its renames.
		if _, err := t.trashAll(members); err != nil {
			return nil, err
		}
		pruned = append(pruned, members...)
	}
	return pruned, nil
}
