package state

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/filelock"
	"github.com/vrift/vrift/internal/store/gcroots"
	"github.com/vrift/vrift/internal/store/inflight"
	"github.com/vrift/vrift/manifest"
)

// RefOf returns the object that an inode refers to, if there is one.
func RefOf(n manifest.Inode) (inflight.Ref, bool) {
	kind := n.Mode & unix.S_IFMT
	refers := n.Flags&manifest.Hashed != 0 || kind == unix.S_IFREG && n.Flags&manifest.Shadowed == 0
	return inflight.Ref{Digest: n.Digest, Tree: kind == unix.S_IFDIR}, refers && !n.Digest.IsZero()
}

// Add is the table's Add, and pins the inode's object.
func (tx *Tx) Add(n manifest.Inode) Node {
	if ref, ok := RefOf(n); ok {
		tx.pinned = append(tx.pinned, ref)
	}
	return tx.Table.Add(n)
}

// Put is the table's Put, and pins the inode's object if that is a new one.
func (tx *Tx) Put(n manifest.Inode) {
	if ref, ok := RefOf(n); ok {
		if before, had := RefOf(tx.Node(n.ID).Inode); !had || before != ref {
			tx.pinned = append(tx.pinned, ref)
		}
	}
	tx.Table.Put(n)
}

// enroll tells the store where the workspace is and, if it is new to the store,
// what it refers to. Pins matter only while a workspace is out of reach, and each
// collection completes them, so no operation fails for want of them.
func (v *Volume) enroll() {
	record, place, err := gcroots.For(v.store, v.root)
	if err != nil {
		return
	}
	v.pins = record
	known, err := record.Place()
	if err != nil || known.Is(place) {
		return
	}
	if known.Path == "" {
		var refs []inflight.Ref
		if stored(v.path(""), false, func(ref inflight.Ref, _ manifest.Inode) { refs = append(refs, ref) }) != nil || record.Add(refs) != nil {
			return
		}
	}
	_ = record.SetPlace(place)
}

// References visits the inodes that refer to objects, in the volume of the
// workspace at root and in those that were set aside there. It needs no free
// space, and holds up builds only while it reads the journal. What it saw is
// durable, so no power cut brings back a reference that it did not see.
func References(root string, visit func(ref inflight.Ref, n manifest.Inode, setAside bool)) error {
	dir := filepath.Join(root, Dir)
	err := stored(dir, true, func(ref inflight.Ref, n manifest.Inode) { visit(ref, n, false) })
	if err != nil {
		return err
	}
	entries, err := os.ReadDir(dir)
	for _, e := range entries {
		if aside, _ := filepath.Match(AsidePrefix+"*", e.Name()); aside && e.IsDir() && err == nil {
			err = stored(filepath.Join(dir, e.Name()), false, func(ref inflight.Ref, n manifest.Inode) { visit(ref, n, true) })
		}
	}
	return unlessMissing(err)
}

func unlessMissing(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// stored reads the volume in dir without its hot cache.
func stored(dir string, flush bool, visit func(inflight.Ref, manifest.Inode)) error {
	var changes []manifest.Change
	journal, err := filelock.Prepare(filepath.Join(dir, journalFile), os.O_RDONLY)
	if err == nil {
		defer journal.Close()
		defer filelock.Unlock(journal)
		if err = filelock.Lock(journal); err == nil {
			changes, _, err = manifest.Journal{File: journal}.Read()
		}
	}
	if err = unlessMissing(err); err != nil {
		return err
	}
	// The manifest's own lock keeps it from moving on past the changes just read.
	var db *manifest.DB
	if _, err = os.Stat(filepath.Join(dir, manifestFile)); err == nil {
		if db, err = manifest.Open(filepath.Join(dir, manifestFile)); err == nil {
			defer db.Close()
		}
	}
	if err = unlessMissing(err); err != nil {
		return err
	}
	if journal != nil {
		filelock.Unlock(journal)
	}
	err = db.Inodes(changes, func(n manifest.Inode) {
		if ref, ok := RefOf(n); ok {
			visit(ref, n)
		}
	})
	if err != nil || !flush || len(changes) == 0 {
		return err
	}
	return journal.Sync()
}

// Rewrite stores the objects of all loaded directories anew, as a repair.
func (v *Volume) Rewrite() error {
	var forget func(tx *Tx, n Node)
	forget = func(tx *Tx, n Node) {
		if n.IsDir() && !n.Is(manifest.Unloaded) {
			tx.soil(n.ID)
			for _, l := range tx.Children(n.ID) {
				forget(tx, tx.Node(l.Inode))
			}
		}
	}
	err := v.Do(func(tx *Tx) error {
		forget(tx, tx.Node(manifest.ID(Virtual)))
		forget(tx, tx.Node(manifest.ID(Bound)))
		return nil
	})
	if err == nil {
		_, err = v.Snapshot()
	}
	return err
}
