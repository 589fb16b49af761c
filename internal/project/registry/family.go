package registry

import (
	"os"
	"path/filepath"

	"github.com/oklog/ulid/v2"

	"github.com/vrift/vrift/internal/base/fspath"
)

// A project's workspaces are often moved together, with the directory that holds
// them. The first one that is used again brings the others along.

func (t *txn) setPath(rec Record) error {
	err := t.vacate(rec)
	if err == nil {
		_, err = t.Exec("UPDATE rift SET path = ? WHERE id = ?", rec.Path, rec.ID)
	}
	return err
}

// followMove finds the missing workspaces, active or trashed, that have kept their
// place beside one that was moved from former to dir.
func (t *txn) followMove(former, dir string) error {
	moved := func(path string) string {
		rel, _ := filepath.Rel(former, path)
		// The directory of a source root's forks may have been renamed along with it.
		if rest, ok := fspath.Cut(path, storageOf(former)); ok && !gone(storageOf(dir)) {
			return storageOf(dir) + rest
		}
		return filepath.Join(dir, rel)
	}
	active, err := t.records("")
	for _, rec := range active {
		if err == nil && gone(rec.Path) && holds(moved(rec.Path), rec.ID) {
			rec.Path = RealPath(moved(rec.Path))
			err = t.setPath(rec)
		}
	}
	if err != nil {
		return err
	}
	trashed, err := t.trashed("")
	for _, item := range trashed {
		if err == nil && gone(item.TrashPath) && holds(moved(item.TrashPath), item.ID) {
			if _, err = t.Exec("UPDATE trash SET path = ? WHERE id = ?", moved(item.TrashPath), item.ID); err == nil {
				_, err = t.Exec("UPDATE trash_origin SET path = ? WHERE id = ?", moved(item.Path), item.ID)
			}
		}
	}
	return err
}

// storageOf returns where the forks of the source root at root go by default.
func storageOf(root string) string {
	return filepath.Join(filepath.Dir(root), StorageName, filepath.Base(root))
}

// adopt registers a workspace whose marker the registry does not know, as after a
// move and a gc. Its place tells its family: what is in a source root's storage,
// and younger, becomes a child of that root.
func (t *txn) adopt(s site) (Record, error) {
	storage := filepath.Dir(s.dir)
	if dir := filepath.Join(filepath.Dir(filepath.Dir(storage)), filepath.Base(storage)); storageOf(dir) == storage {
		switch root, err := t.examine(dir); {
		case err != nil || root.marker.id >= s.marker.id:
		case root.problem() == nil:
			return t.insertAdopted(s, root.byID.ID)
		case root.adoptable():
			if _, err := t.adopt(root); err != nil {
				return Record{}, err
			}
			if rec, found, err := t.find("id", s.marker.id); found || err != nil {
				return rec, err
			}
		}
	}
	rec, err := t.insertAdopted(s, "")
	entries, _ := os.ReadDir(storageOf(s.dir))
	for _, e := range entries {
		if err != nil || !e.IsDir() || checkName(e.Name()) != nil {
			continue
		}
		if fork, unread := t.examine(RealPath(filepath.Join(storageOf(s.dir), e.Name()))); unread == nil && fork.adoptable() && fork.marker.id > rec.ID {
			_, err = t.insertAdopted(fork, rec.ID)
		}
	}
	return rec, err
}

// adoptable reports whether the site is a workspace of this user's that the
// registry knows nothing of.
func (s site) adoptable() bool {
	_, err := ulid.ParseStrict(s.marker.id)
	return err == nil && !s.marker.foreign && s.refusal == nil && s.byID.ID == "" && s.trashed.ID == ""
}

func (t *txn) insertAdopted(s site, parentID string) (Record, error) {
	rec := Record{ID: s.marker.id, ParentID: parentID, Path: s.dir, CreatedAt: now()}
	return rec, t.insert(rec)
}
