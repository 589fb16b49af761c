package registry

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/fault"
)

const trashName = ".trash"

// Trashed is a removed workspace. Its Record is as it was before the removal.
type Trashed struct {
	Record
	TrashPath string
	RemovedAt time.Time
}

// Scope says how much of a subtree Remove takes.
type Scope int

// The scopes of Remove.
const (
	Fork        Scope = iota // the workspace and its descendants; refuses a source root
	Descendants              // only the descendants
	Any                      // like Fork, but a source root is unregistered and stays on disk
)

// Removable returns the workspaces that Remove would move, deepest first.
func (r Registry) Removable(id string, scope Scope) ([]Record, error) {
	return r.list(func(t *txn) ([]Record, error) {
		_, members, err := t.removable(id, scope)
		return members, err
	})
}

// Remove moves workspaces of the subtree of id to the trash, all or none, and
// returns them deepest first. Rows whose directories are gone are dropped.
func (r Registry) Remove(id string, scope Scope) (trashed []Trashed, err error) {
	err = r.update(func(t *txn) error {
		top, members, err := t.removable(id, scope)
		if err != nil {
			return err
		}
		if trashed, err = t.trashAll(members); err != nil || top.ParentID != "" || scope != Any {
			return err
		}
		return t.unregister(top)
	})
	return trashed, err
}

func (t *txn) removable(id string, scope Scope) (top Record, members []Record, err error) {
	if top, err = t.get(id); err != nil {
		return top, nil, err
	}
	if top.ParentID == "" && scope == Fork {
		return top, nil, errcode.New(ForceRequired, "%s is a source root; `vrift remove -f` unregisters it, keeps its files "+
			"and moves its forks to the trash, and `vrift remove --children` removes only the forks", top.Path)
	}
	if members, err = t.subtree(id); err == nil && (scope == Descendants || top.ParentID == "") {
		members = members[:len(members)-1]
	}
	return top, members, err
}

func (t *txn) unregister(root Record) error {
	if _, err := t.Exec("DELETE FROM rift WHERE id = ?", root.ID); err != nil {
		return err
	}
	t.undo = append(t.undo, func() error { return writeMarker(root) })
	return os.Remove(filepath.Join(root.Path, MarkerName))
}

func (t *txn) trashAll(members []Record) ([]Trashed, error) {
	var trashed []Trashed
	removedAt := now()
	for _, rec := range members {
		item := Trashed{Record: rec, TrashPath: trashPath(rec), RemovedAt: removedAt}
		if !gone(rec.Path) {
			if err := t.checkRemovable(rec); err != nil {
				return nil, err
			}
			if err := os.MkdirAll(filepath.Dir(item.TrashPath), 0o777); err != nil {
				return nil, err
			}
			if err := t.rename(rec.Path, item.TrashPath); err != nil {
				return nil, err
			}
		}
		if err := fault.At("remove.renamed"); err != nil {
			return nil, err
		}
		if _, err := t.Exec("DELETE FROM rift WHERE id = ?", rec.ID); err != nil {
			return nil, err
		}
		if gone(item.TrashPath) {
			continue
		}
		if err := t.insertTrash(item); err != nil {
			return nil, err
		}
		trashed = append(trashed, item)
	}
	return trashed, nil
}

func trashPath(rec Record) string {
	name := filepath.Base(rec.Path)
	return filepath.Join(filepath.Dir(rec.Path), trashName, rec.ID+"-"+name[:min(len(name), maxName)])
}

// checkRemovable makes sure that rec's directory is still that workspace, and
// that no other one would go to the trash inside it.
func (t *txn) checkRemovable(rec Record) error {
	if m, err := readMarker(rec.Path); err != nil {
		return err
	} else if m.id == "" {
		return site{dir: rec.Path, byPath: rec}.problem()
	} else if m.id != rec.ID {
		return errcode.New(MarkerMismatch, "the .rift marker in %s does not match the registry, so nothing was removed; "+
			"run `vrift init` there to register what it is now", rec.Path)
	}
	// '0' is the character after '/'.
	nested, err := t.records("WHERE path > ?1 || '/' AND path < ?1 || '0'", rec.Path)
	for _, other := range nested {
		if holds(other.Path, other.ID) {
			return errcode.New(InsideSource, "%s contains the workspace %s; remove or move that one first", rec.Path, other.Path)
		}
	}
	return err
}

func (t *txn) insertTrash(item Trashed) error {
	_, err := t.Exec("INSERT INTO trash VALUES (?, ?, ?)", item.ID, item.TrashPath, item.RemovedAt.UnixMilli())
	if err == nil {
		_, err = t.Exec("INSERT INTO trash_origin VALUES (?, nullif(?, ''), ?, ?)",
			item.ID, item.ParentID, item.Path, item.CreatedAt.UnixMilli())
	}
	return err
}

// Trash returns the removed workspaces that gc has not deleted, oldest removal first.
func (r Registry) Trash() (trashed []Trashed, err error) {
	err = r.view(func(t *txn) error {
		trashed, err = t.trashed("")
		return err
	})
	return trashed, err
}

func (t *txn) trashed(where string, args ...any) ([]Trashed, error) {
	rows, err := t.Query(`SELECT id, coalesce(parent_id, ''), o.path, created_at, trash.path, removed_at
		FROM trash JOIN trash_origin o USING (id) `+where+" ORDER BY removed_at, created_at, id", args...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	var items []Trashed
	for rows.Next() {
		var item Trashed
		var created, removed int64
		if err := rows.Scan(&item.ID, &item.ParentID, &item.Path, &created, &item.TrashPath, &removed); err != nil {
			return nil, err
		}
		item.CreatedAt, item.RemovedAt = time.UnixMilli(created), time.UnixMilli(removed)
		items = append(items, item)
	}
	return items, rows.Err()
}

// Restore puts the trashed workspace id back where it was, with the
// descendants that were removed along with it, parents first.
func (r Registry) Restore(id string) (restored []Record, err error) {
	err = r.update(func(t *txn) error {
		queue, err := t.trashed("WHERE id = ?", id)
		if err != nil || len(queue) == 0 {
			return cmp.Or(err, errcode.New(errcode.NotFound, "%s is not in the trash; see `vrift list --trash`", id))
		}
		for ; len(queue) > 0; queue = queue[1:] {
			item := queue[0]
			if err := t.rename(item.TrashPath, item.Path); err != nil {
				return err
			}
			rec, err := t.untrash(item)
			if err != nil {
				return err
			}
			children, err := t.trashed("WHERE parent_id = ? AND removed_at = ?", item.ID, item.RemovedAt.UnixMilli())
			if err != nil {
				return err
			}
			restored = append(restored, rec)
			queue = append(queue, slices.DeleteFunc(children, func(c Trashed) bool { return gone(c.TrashPath) })...)
		}
		return nil
	})
	return restored, err
}

// untrash makes item active, as a child of its nearest active ancestor, or as
// a source root if it has none.
func (t *txn) untrash(item Trashed) (Record, error) {
	rec := item.Record
	for rec.ParentID != "" {
		if _, active, err := t.find("id", rec.ParentID); err != nil {
			return rec, err
		} else if active {
			break
		}
		parents, err := t.trashed("WHERE id = ?", rec.ParentID)
		if err != nil {
			return rec, err
		}
		if rec.ParentID = ""; len(parents) > 0 {
			rec.ParentID = parents[0].ParentID
		}
	}
	if _, err := t.Exec("DELETE FROM trash WHERE id = ?", rec.ID); err != nil {
		return rec, err
	}
	return rec, t.insert(rec)
}
