package registry

import (
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/oklog/ulid/v2"

	"github.com/vrift/vrift/internal/base/errcode"
)

// Record is one active workspace.
type Record struct {
	ID        string
	ParentID  string // empty for a source root
	Path      string // absolute and free of symlinks
	CreatedAt time.Time
}

func newRecord(parentID, path string) Record {
	return Record{ID: ulid.Make().String(), ParentID: parentID, Path: path, CreatedAt: now()}
}

// Called returns the workspaces whose directory has that name or, if none has,
// those whose ID it abbreviates.
func Called(name string, among []Record) []Record {
	if named := slices.DeleteFunc(slices.Clone(among), func(ws Record) bool { return filepath.Base(ws.Path) != name }); len(named) > 0 {
		return named
	}
	return slices.DeleteFunc(slices.Clone(among), func(ws Record) bool { return !Abbreviates(name, ws.ID) })
}

// MinPrefix is the length of the shortest text that can stand for an ID.
const MinPrefix = 4

// Abbreviates reports whether text is id or its start, in either case.
func Abbreviates(text, id string) bool {
	return len(text) >= MinPrefix && len(text) <= len(id) && strings.EqualFold(text, id[:len(text)])
}

// now is the time at the precision that the registry keeps.
func now() time.Time { return time.UnixMilli(time.Now().UnixMilli()) }

// All returns every active workspace, oldest first.
func (r Registry) All() ([]Record, error) {
	return r.list(func(t *txn) ([]Record, error) { return t.records("ORDER BY created_at, id") })
}

// Get returns the active workspace id.
func (r Registry) Get(id string) (rec Record, err error) {
	err = r.view(func(t *txn) error {
		rec, err = t.get(id)
		return err
	})
	return rec, err
}

// Children returns the workspaces made directly from id, oldest first.
func (r Registry) Children(id string) ([]Record, error) {
	return r.list(func(t *txn) ([]Record, error) {
		return t.records("WHERE parent_id = ? ORDER BY created_at, id", id)
	})
}

// Subtree returns id and all that descends from it, deepest first.
func (r Registry) Subtree(id string) ([]Record, error) {
	return r.list(func(t *txn) ([]Record, error) { return t.subtree(id) })
}

// Ancestors returns rec's parent, its parent, and so on up to the source root.
func (r Registry) Ancestors(rec Record) ([]Record, error) {
	if rec.ParentID == "" {
		return nil, nil
	}
	return r.list(func(t *txn) (chain []Record, err error) {
		for at := rec; at.ParentID != ""; chain = append(chain, at) {
			parent, found, err := t.find("id", at.ParentID)
			if err != nil {
				return nil, err
			}
			if !found || slices.Contains(chain, parent) {
				return nil, errcode.New(NotManaged,
					"the parent of %s (%s) is not a managed workspace; run `vrift gc` to make it a source root",
					at.Path, at.ParentID)
			}
			at = parent
		}
		return chain, nil
	})
}

// Root returns the source root that rec descends from, which may be rec.
func (r Registry) Root(rec Record) (Record, error) {
	chain, err := r.Ancestors(rec)
	if len(chain) > 0 {
		rec = chain[len(chain)-1]
	}
	return rec, err
}

func (r Registry) list(query func(*txn) ([]Record, error)) (records []Record, err error) {
	err = r.view(func(t *txn) error {
		records, err = query(t)
		return err
	})
	return records, err
}

func (t *txn) records(clause string, args ...any) ([]Record, error) {
	rows, err := t.Query("SELECT id, coalesce(parent_id, ''), path, created_at FROM rift "+clause, args...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	var records []Record
	for rows.Next() {
		var rec Record
		var created int64
		if err := rows.Scan(&rec.ID, &rec.ParentID, &rec.Path, &created); err != nil {
			return nil, err
		}
		rec.CreatedAt = time.UnixMilli(created)
		records = append(records, rec)
	}
	return records, rows.Err()
}

// find looks a row up by one of the unique columns.
func (t *txn) find(column, value string) (Record, bool, error) {
	records, err := t.records("WHERE "+column+" = ?", value)
	if len(records) == 0 {
		return Record{}, false, err
	}
	return records[0], true, err
}

func (t *txn) get(id string) (Record, error) {
	rec, found, err := t.find("id", id)
	if err == nil && !found {
		err = errcode.New(NotManaged, "the workspace %s is no longer registered; `vrift list --trash` shows removed ones", id)
	}
	return rec, err
}

func (t *txn) subtree(id string) ([]Record, error) {
	return t.records(`JOIN (
		WITH RECURSIVE below(member, depth) AS (
			SELECT ?1, 0
			UNION ALL
			SELECT id, depth + 1 FROM rift JOIN below ON parent_id = member WHERE id != ?1)
		SELECT member, depth FROM below) ON id = member
		ORDER BY depth DESC, id`, id)
}

func (t *txn) insert(rec Record) error {
	if err := t.vacate(rec); err != nil {
		return err
	}
	_, err := t.Exec("INSERT INTO rift VALUES (?, nullif(?, ''), ?, ?)",
		rec.ID, rec.ParentID, rec.Path, rec.CreatedAt.UnixMilli())
	return err
}

// vacate frees rec's path of the row of a workspace that was moved or deleted
// by other means. That row gets a path that does not exist, and so keeps its
// place in the provenance tree until it is registered again or gc prunes it.
func (t *txn) vacate(rec Record) error {
	_, err := t.Exec("UPDATE rift SET path = path || '.gone-' || id WHERE path = ? AND id != ?", rec.Path, rec.ID)
	return err
}
