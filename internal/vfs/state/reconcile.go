package state

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/vfs/hotcache"
	"github.com/vrift/vrift/manifest"
)

// Rescan makes the manifest agree with the shadow: it adopts the files that it
// finds there, and lets go of those that are gone.
func (v *Volume) Rescan() error { return v.Do((*Tx).reconcile) }

// Adopt enters what a directory holds in the shadow alone into the manifest.
func (tx *Tx) Adopt(dir manifest.ID) error { return newScan(tx).directory(dir, tx.Shadow(dir)) }

type name struct {
	dir  manifest.ID
	name string
}

// scan compares the shadow with the manifest. They differ by at most one
// operation after a killed process, by more after a power cut or when somebody
// has worked in the shadow directly. The shadow is right. The kernel's inode
// numbers tell a renamed directory, which takes its promoted files along, from
// a new one.
type scan struct {
	*Tx
	seen      map[name]bool
	claimed   map[manifest.ID]bool // true if the real file is not the one on record
	renamed   map[manifest.ID]bool // found under a name that is not on record
	displaced []manifest.ID
}

func newScan(tx *Tx) *scan {
	return &scan{Tx: tx, seen: map[name]bool{}, claimed: map[manifest.ID]bool{}, renamed: map[manifest.ID]bool{}}
}

func (tx *Tx) reconcile() error {
	s := newScan(tx)
	for _, root := range []manifest.ID{hotcache.RootVirtual, hotcache.RootBound} {
		at := tx.Shadow(root)
		if err := unix.Mkdirat(at.FD, at.Path, shadowDirMode); err != nil && !errors.Is(err, unix.EEXIST) {
			return &os.PathError{Op: "mkdir", Path: tx.v.path(at.Path), Err: err}
		}
		st, err := at.Lstat()
		if err != nil || st.Mode&unix.S_IFMT != unix.S_IFDIR {
			return fmt.Errorf("%s is not a directory; remove it", tx.v.path(at.Path))
		}
		if n := tx.Node(root); n.ShadowIno != st.Ino {
			if root == hotcache.RootVirtual {
				s.distrustInodeNumbers()
			}
			s.claim(n, &st)
		}
		s.claimed[root] = false
	}
	for _, root := range []manifest.ID{hotcache.RootVirtual, hotcache.RootBound} {
		if err := s.directory(root, tx.Shadow(root)); err != nil {
			return err
		}
	}
	for _, id := range s.displaced {
		if len(tx.Names(id)) == 0 {
			tx.drop(id)
		}
	}
	for n := range tx.AllShadowed() {
		if err := s.settle(n); err != nil {
			return err
		}
	}
	return nil
}

// distrustInodeNumbers prepares for a shadow that is a copy of the one on record.
func (s *scan) distrustInodeNumbers() {
	for n := range s.AllShadowed() {
		n.ShadowIno = ^uint64(n.ID)
		s.Put(n.Inode)
	}
}

func (s *scan) directory(dir manifest.ID, at At) error {
	fd, err := unix.Openat(at.FD, at.Path, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
	if err != nil {
		return &os.PathError{Op: "scan the shadow at", Path: at.Path, Err: err}
	}
	f := os.NewFile(uintptr(fd), at.Path)
	defer f.Close()
	names, err := f.Readdirnames(-1)
	if err == nil && len(names) > 0 {
		err = s.Load(dir)
	}
	for _, name := range names {
		if err == nil {
			err = s.entry(dir, name, At{fd, name})
		}
	}
	return err
}

func (s *scan) entry(dir manifest.ID, base string, at At) error {
	st, err := at.Lstat()
	if err != nil {
		return nil //nolint:nilerr // it has just been removed
	}
	record := InodeFor(&st)
	kind := st.Mode & unix.S_IFMT
	if kind == unix.S_IFLNK {
		if record.Target, err = os.Readlink(at.String()); err != nil {
			return err
		}
	}
	if err := s.Reserve(1, len(base)+len(record.Target)); err != nil {
		return err
	}
	fits := func(n Node) bool { return n.Type() == kind && n.Target == record.Target }
	named, taken := s.Lookup(dir, base)
	_, busy := s.claimed[named.ID]
	n, known := s.Shadowed(st.Ino)
	switch {
	case known && (n.Links > 0 || slices.Contains(s.displaced, n.ID)) && fits(n):
		if _, ok := s.claimed[n.ID]; !ok {
			s.claimed[n.ID] = false
		}
	case taken && !busy && fits(named):
		n = named
		s.claim(n, &st)
	default:
		n = s.Add(record)
		s.claimed[n.ID] = false
	}
	if n.ID != named.ID {
		if taken {
			s.Unlink(dir, base)
			s.displaced = append(s.displaced, named.ID)
		}
		for _, l := range s.Names(n.ID) {
			if n.IsDir() {
				s.Unlink(l.Dir, l.Name)
				s.soil(l.Dir)
			}
		}
		s.Link(dir, base, n.ID)
		s.renamed[n.ID] = true
		s.soil(dir)
	}
	s.seen[name{dir, base}] = true
	if !n.IsDir() {
		return nil
	}
	if st.Mode&0o700 != 0o700 {
		_ = unix.Fchmodat(at.FD, at.Path, shadowDirMode, 0)
	}
	return s.directory(n.ID, at)
}

// claim makes a real file the shadow of n.
func (s *scan) claim(n Node, st *unix.Stat_t) {
	s.claimed[n.ID] = true
	n.Flags |= manifest.Shadowed
	n.ShadowIno = st.Ino
	if LivesInShadow(n) {
		n.Flags &^= manifest.Hashed
		s.Update(n.Inode)
	} else {
		s.Put(n.Inode)
	}
}

// settle updates an inode for those of its names that the shadow lacks.
func (s *scan) settle(n Node) error {
	replaced, found := s.claimed[n.ID]
	if !found && n.Links > 0 && (!LivesInShadow(n) || n.Is(manifest.Hashed)) {
		// Its record is complete, as when a promotion was cut short.
		n.Flags &^= manifest.Shadowed
		n.ShadowIno = 0
		s.Put(n.Inode)
		return nil
	}
	var present At
	var missing []manifest.Link
	for _, l := range s.Names(n.ID) {
		if s.seen[name{l.Dir, l.Name}] {
			present = s.ShadowIn(l.Dir, l.Name)
		} else {
			missing = append(missing, l)
		}
	}
	leaving := found && LivesInShadow(n) && n.Is(manifest.Hashed) && !s.renamed[n.ID]
	for _, l := range missing {
		if !replaced && !leaving {
			s.forget(l.Dir, l.Name)
			continue
		}
		// A file with several names was on its way into the shadow, or out of it.
		to, err := s.Prepare(l.Dir, l.Name)
		if err == nil {
			err = unix.Linkat(present.FD, present.Path, to.FD, to.Path, 0)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
