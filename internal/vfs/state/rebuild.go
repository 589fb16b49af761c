package state

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/fault"
	"github.com/vrift/vrift/internal/store/tree"
	"github.com/vrift/vrift/internal/store/trust"
	"github.com/vrift/vrift/internal/vfs/hotcache"
	"github.com/vrift/vrift/manifest"
)

// rebuild makes a new hot cache from the manifest, the journal and the shadow.
func (v *Volume) rebuild() error {
	v.dropTable()
	if !v.current() {
		return errcode.New(errcode.NotFound, "the workspace %s was moved or removed while in use; run the command again", v.root)
	}
	if err := trust.Check(v.root); err != nil { // Git may have written to .vrift since the volume was opened
		return err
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
		later, size = nil, 0 // the journal has nothing new, or continues a manifest that is gone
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
	return v.run(func(tx *Tx) error {
		if err := tx.reconcile(); err != nil {
			return err
		}
		return tx.unbindGit(manifest.ID(Bound))
	})
}

// unbindGit drops what a manifest or the shadow has bound at or inside a .git
// below the binding parent dir.
func (tx *Tx) unbindGit(dir manifest.ID) (err error) {
	for _, l := range tx.Children(dir) {
		if IsGit(l.Name) {
			err = errors.Join(err, tx.remove(dir, l.Name))
		} else if tx.Node(l.Inode).Is(manifest.BindingParent) {
			err = errors.Join(err, tx.unbindGit(l.Inode))
		}
	}
	return err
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
		e.BindingParent = id == hotcache.RootBound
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
	var goal uint64
	err := v.Do(func(tx *Tx) error {
		goal = tx.LastChange()
		return nil
	})
	var c journalCursor
	for err == nil && c.last < goal {
		var part []manifest.Change
		err = v.Do(func(tx *Tx) (err error) {
			part, err = c.next(tx)
			return err
		})
		if err != nil || len(part) == 0 {
			return err
		}
		err = v.writeManifest(part)
	}
	if err != nil {
		return err
	}
	return v.Do(func(tx *Tx) error {
		// Under constant change, catch up with the lock held now and then.
		const journalLimit = 4 << 20
		if tx.LastChange() != c.last && tx.JournalSize() < journalLimit {
			return nil
		}
		for tx.LastChange() != c.last {
			part, err := c.next(tx)
			if err != nil || len(part) == 0 {
				return err
			}
			if err := v.writeManifest(part); err != nil {
				return err
			}
		}
		if err := fault.At("manifest.checkpointed"); err != nil {
			return err
		}
		tx.EmptyJournal()
		return v.journal.File.Truncate(0)
	})
}

// journalCursor reads the journal in parts, which bounds the memory and the time
// with the lock that a long one takes.
type journalCursor struct {
	offset int64
	last   uint64 // the number of the last change read
}

func (c *journalCursor) next(tx *Tx) ([]manifest.Change, error) {
	const partSize = 1 << 20
	if tx.JournalSize() == 0 {
		return nil, nil
	}
	part, end, err := tx.v.journal.ReadPart(c.offset, partSize)
	if err == nil && c.offset > 0 && (len(part) == 0 || part[0].Number != c.last+1) {
		part, end, err = tx.v.journal.ReadPart(0, partSize) // somebody else has emptied it
		if len(part) > 0 && part[0].Number <= c.last {
			return nil, fmt.Errorf("%s is cut short; run the command again", tx.v.path(journalFile))
		}
	}
	if len(part) > 0 {
		c.offset, c.last = end, part[len(part)-1].Number
	}
	return part, err
}

func (v *Volume) writeManifest(changes []manifest.Change) error {
	if err := fault.At("manifest.checkpoint"); err != nil {
		return err
	}
	if err := trust.Check(v.root); err != nil {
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
