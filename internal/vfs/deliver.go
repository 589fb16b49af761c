package vfs

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/resolve"
	"github.com/vrift/vrift/internal/volume"
)

// Cargo hard-links each deliverable from its build directory into target/, and
// does so again in every build, even one with nothing to do. Refused, it would
// copy the file each time and give it a new time. So the first link puts a real
// file in .vrift/delivered, and this and later links go to that: the shadow's
// own, or else a copy. It costs no space while the deliverable exists, and is
// swept away afterwards.

// Delivery is a link from a virtual file to a plain name, yet to be made.
type Delivery struct {
	source *os.File
	status unix.Stat_t
	kept   string // its path in .vrift/delivered
	to     string
}

// Deliver prepares a link that Link has refused with EXDEV. The rest may take a
// while, and needs no lock.
func (op *Op) Deliver(from, to *Place) (*Delivery, error) {
	st, err := op.Stat(from)
	if err != nil || st.Mode&unix.S_IFMT != unix.S_IFREG || to.Virtual() {
		return nil, unix.EXDEV
	}
	if st.Mode&0o111 != 0 {
		if err := op.nameBesideTests(from, filepath.Base(to.Path)); err != nil {
			return nil, err
		}
	}
	if volume.LivesInShadow(from.Node) {
		_ = op.tx.Lend(from.Node) // unless it is there already
	}
	source, err := op.Read(from)
	return &Delivery{source, st, filepath.Join(op.fs.Volume.Root(), volume.Dir, volume.DeliveredPath(from.Node)), to.Real()}, err
}

// nameBesideTests gives a program the name in the build directory that it would
// have if that were target/ itself. Many tests find the program under test from
// their own path, as deps/../NAME.
func (op *Op) nameBesideTests(from *Place, name string) error {
	if from.Last != resolve.LastName {
		return nil
	}
	dir := from.Dir
	if own := op.tx.Names(dir); len(own) == 1 && own[0].Name == "deps" {
		dir = own[0].Dir
	}
	if old, taken := op.tx.Lookup(dir, name); old.ID == from.Inode || old.IsDir() {
		return nil
	} else if taken {
		if err := op.tx.Remove(dir, name); err != nil {
			return err
		}
	}
	return op.tx.AddName(from.Inode, dir, name, "")
}

// Finish makes the link. If it fails, the caller is to copy the file as usual.
func (d *Delivery) Finish() error {
	defer d.source.Close()
	var st unix.Stat_t
	if unix.Lstat(d.kept, &st) == nil && st.Mtim == d.status.Mtim && st.Size == d.status.Size && st.Mode == d.status.Mode &&
		unix.Link(d.kept, d.to) == nil {
		return nil
	}
	_ = os.Mkdir(filepath.Dir(d.kept), 0o700)
	if unix.Stat(filepath.Dir(d.to), &st) != nil || st.Dev != d.status.Dev || d.copy() != nil {
		return unix.EXDEV
	}
	return nil
}

func (d *Delivery) copy() error {
	syscall.ForkLock.RLock() // a child's copy of the descriptor would cause ETXTBSY
	defer syscall.ForkLock.RUnlock()
	f, err := os.CreateTemp(filepath.Dir(d.kept), volume.DeliveringPrefix)
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	_, err = io.Copy(f, d.source)
	err = errors.Join(err, unix.Fchmod(int(f.Fd()), d.status.Mode&0o777), f.Close(),
		unix.UtimesNano(f.Name(), []unix.Timespec{d.status.Atim, d.status.Mtim}))
	if err == nil {
		err = unix.Link(f.Name(), d.to)
	}
	if err == nil {
		_ = os.Remove(d.kept)
		_ = os.Link(f.Name(), d.kept) // else the next build copies again
	}
	return err
}
