package state

import (
	"errors"
	"os"
	"path"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/store/inflight"
	"github.com/vrift/vrift/internal/store/tree"
	"github.com/vrift/vrift/manifest"
)

// Snapshot is a whole volume as trees in the CAS. A zero entry is an empty area.
type Snapshot struct{ Virtual, Bound tree.Entry }

// Create gives the workspace at root a new volume that holds s, in constant
// time: directories are read from the store when they are first used.
func Create(root string, store *cas.Store, s Snapshot) error {
	v, err := Open(root, store)
	if err != nil {
		return err
	}
	defer v.Close()
	info, err := v.journal.File.Stat()
	if err != nil {
		return err
	}
	if _, err := os.Lstat(v.path(manifestFile)); err == nil || info.Size() > 0 {
		return errcode.New(errcode.Exists, "%s already holds a virtual tree", filepath.Join(root, Dir))
	}
	first := firstChange(s)
	if _, err := v.journal.Append(0, first); err != nil {
		return err
	}
	for _, n := range first.Inodes {
		if ref, ok := RefOf(n); ok {
			_ = v.pins.Add([]inflight.Ref{ref}) // see enroll
		}
	}
	return v.journal.File.Sync()
}

// Snapshot stores the current state durably in the CAS, at the cost of what
// has changed since the last one. FIFOs, sockets and devices are left out.
func (v *Volume) Snapshot() (s Snapshot, err error) {
	err = v.capture(func(c *capture) (err error) {
		if s.Virtual, err = c.entry(c.Node(manifest.ID(Virtual))); err == nil {
			s.Bound, err = c.entry(c.Node(manifest.ID(Bound)))
		}
		return err
	})
	return s, err
}

// Entry is Snapshot for one file or subtree.
func (v *Volume) Entry(a Area, rel string) (e tree.Entry, err error) {
	err = v.capture(func(c *capture) error {
		n, err := c.find(a, rel)
		if err != nil {
			return err
		}
		if !storable(n) {
			return errcode.New(errcode.Usage, "%s is not a file, a directory or a symbolic link", shown(a, rel))
		}
		e, err = c.entry(n)
		return err
	})
	if rel != "" {
		e.Name = path.Base(rel)
	}
	return e, err
}

type capture struct {
	*Tx
	batch *cas.Batch
	clean []manifest.Inode // directories that may remember their new object

	// The objects that the result shares with the volume, which may drop them any time.
	files, trees []cas.Digest
}

func (v *Volume) capture(walk func(*capture) error) error {
	// Files that are still in the shadow must be hashed with the lock held, so
	// get the idle ones out first.
	var dirty bool
	err := v.Do(func(tx *Tx) error {
		for n := range tx.AllShadowed() {
			dirty = dirty || LivesInShadow(n)
		}
		return nil
	})
	if err == nil && dirty {
		_, err = v.Promote(0)
	}
	if err != nil {
		return err
	}
	defer v.store.Hold()()
	c := &capture{batch: v.store.NewBatch()}
	defer c.batch.Discard()
	var last uint64
	err = v.Do(func(tx *Tx) error {
		c.Tx, c.clean = tx, nil
		err := errors.Join(walk(c), tx.Commit(v.journal), v.store.Retain(c.files, c.trees))
		last = tx.LastChange()
		return err
	})
	if err == nil {
		err = c.batch.Commit()
	}
	if err != nil || len(c.clean) == 0 {
		return err
	}
	return v.Do(func(tx *Tx) error {
		if tx.LastChange() == last {
			for _, n := range c.clean {
				tx.Put(n)
			}
		}
		return nil
	})
}

func storable(n Node) bool {
	return n.IsDir() || n.Type() == unix.S_IFREG || n.Type() == unix.S_IFLNK
}

func (c *capture) entry(n Node) (tree.Entry, error) {
	e, _, err := c.walk(n)
	return e, err
}

// walk returns the stored entry for an inode, and whether that stays right until the
// manifest changes.
func (c *capture) walk(n Node) (e tree.Entry, stable bool, err error) {
	e = tree.Entry{Mode: n.Mode, Mtime: n.Mtime, Target: n.Target, BindingParent: n.Is(manifest.BindingParent)}
	switch {
	case LivesInShadow(n):
		return e, false, c.hashFile(n, &e)
	case n.Type() == unix.S_IFLNK:
		return e, true, nil
	case !n.IsDir():
		e.Digest, e.Size, c.files = n.Digest, n.Size, append(c.files, n.Digest)
		return e, true, nil
	case n.Is(manifest.Unloaded):
		e.Digest, e.Size, c.trees = n.Digest, n.Size, append(c.trees, n.Digest)
		return e, true, nil
	case n.Is(manifest.Hashed):
		e.Digest, e.Size, c.trees = n.Digest, int64(n.Links-1), append(c.trees, n.Digest)
		return e, true, nil
	}
	var entries []tree.Entry
	stable = true
	for _, l := range c.Children(n.ID) {
		if child := c.Node(l.Inode); storable(child) {
			entry, ok, err := c.walk(child)
			if err != nil {
				return e, false, err
			}
			entry.Name = l.Name
			entries, stable = append(entries, entry), stable && ok
		}
	}
	if e, err = tree.Write(c.batch, e, entries); err == nil && stable {
		n.Digest = e.Digest
		n.Flags |= manifest.Hashed
		c.clean = append(c.clean, n.Inode)
	}
	return e, stable, err
}

func (c *capture) hashFile(n Node, e *tree.Entry) error {
	at := c.Shadow(n.ID)
	fd, err := unix.Openat(at.FD, at.Path, unix.O_RDONLY|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
	if err != nil {
		return &os.PathError{Op: "read", Path: c.v.path(at.Path), Err: err}
	}
	f := os.NewFile(uintptr(fd), at.Path)
	defer f.Close()
	var st unix.Stat_t
	if err := unix.Fstat(fd, &st); err != nil {
		return err
	}
	e.Mode, e.Mtime = st.Mode, st.Mtim.Nano()
	e.Digest, e.Size, err = c.batch.AddFile(f)
	return err
}
