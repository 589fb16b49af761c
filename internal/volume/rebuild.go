package volume

import (
	"errors"
	"io/fs"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/errcode"
	"github.com/vrift/vrift/internal/fault"
	"github.com/vrift/vrift/internal/hotcache"
	"github.com/vrift/vrift/internal/tree"
	"github.com/vrift/vrift/manifest"
)

// rebuild makes a new hot cache from the manifest, the journal and the shadow.
func (v *Volume) rebuild() error {
	v.dropTable()
	if !v.current() {
		return errcode.New(errcode.NotFound, "the workspace %s was moved or removed while in use; run the command again", v.root)
	}
	stored, err := v.loadManifest()
	if err != nil {
		return err
	}
	later, size, err := v.journal.Read()
	if err != nil {
		return err
	}
	later = slices.DeleteFunc(later, func(c manifest.Change) bool { return c.Number <= stored.Number })
	if len(later) == 0 || later[0].Number != stored.Number+1 {
		later, size = nil, 0 // nothing new, or the sequel to a manifest that is gone
	}
	if err := v.journal.File.Truncate(size); err != nil {
		return err
	}
	if stored.Number == 0 && later == nil {
		later = []manifest.Change{firstChange(Snapshot{})}
		if size, err = v.journal.Append(0, later[0]); err != nil {
			return err
		}
	}
	if err := os.RemoveAll(v.path(tempDir)); err != nil {
		return err
	}
	if v.table, err = hotcache.Build(v.path(hotFile), v.origin, append([]manifest.Change{stored}, later...), size); err != nil {
		return err
	}
	return v.run((*Tx).reconcile)
}

func (v *Volume) loadManifest() (manifest.Change, error) {
	if _, err := os.Stat(v.path(manifestFile)); errors.Is(err, fs.ErrNotExist) {
		return manifest.Change{}, nil
	}
	db, err := manifest.Open(v.path(manifestFile))
	if err != nil {
		return manifest.Change{}, err
	}
	defer db.Close()
	return db.Load()
}

// firstChange creates the two roots.
func firstChange(s Snapshot) manifest.Change {
	root := func(id manifest.ID, e tree.Entry) manifest.Inode {
		if e.Mode == 0 {
			e = tree.Entry{Mode: unix.S_IFDIR | 0o755, Mtime: time.Now().UnixNano()}
		}
		e.Scaffold = id == hotcache.RootBound
		n := inodeOf(e)
		n.ID = id
		return n
	}
	return manifest.Change{Number: 1, Inodes: []manifest.Inode{
		root(hotcache.RootVirtual, s.Virtual), root(hotcache.RootBound, s.Bound),
	}}
}

// Checkpoint makes every change so far durable, by folding the journal into
// the manifest. Builds go on meanwhile.
func (v *Volume) Checkpoint() error {
	var changes []manifest.Change
	read := func(tx *Tx) (err error) {
		if changes = nil; tx.JournalSize() > 0 {
			changes, _, err = v.journal.Read()
		}
		return err
	}
	if err := v.Do(read); err != nil || len(changes) == 0 {
		return err
	}
	if err := v.fold(changes); err != nil {
		return err
	}
	return v.Do(func(tx *Tx) error {
		if tx.LastChange() != changes[len(changes)-1].Number {
			// Under constant change, catch up with the lock held now and then.
			const journalLimit = 4 << 20
			if tx.JournalSize() < journalLimit {
				return nil
			}
			if err := errors.Join(read(tx), v.fold(changes)); err != nil {
				return err
			}
		}
		if err := fault.At("manifest.folded"); err != nil {
			return err
		}
		tx.EmptyJournal()
		return v.journal.File.Truncate(0)
	})
}

func (v *Volume) fold(changes []manifest.Change) error {
	if err := fault.At("manifest.fold"); err != nil {
		return err
	}
	db, err := manifest.Open(v.path(manifestFile))
	if err != nil {
		return err
	}
	defer db.Close()
	if err := db.Apply(changes); err != nil || changes[0].Number > 1 {
		return err
	}
	return v.dir.Sync() // the manifest's own name is new
}
