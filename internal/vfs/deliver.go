package vfs

import (
	"errors"
	"fmt"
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
// copy the file each time and give it a new time. So the first link makes a real
// copy in .vrift/delivered, and this and later links go to that. It costs no
// space while the deliverable exists, and is swept away afterwards.
const deliveredDir = volume.Dir + "/delivered"

// Delivery is a link from a virtual file to a plain name, yet to be made.
type Delivery struct {
	source *os.File
	status unix.Stat_t
	dir    string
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
	source, err := op.Read(from)
	return &Delivery{source, st, filepath.Join(op.fs.Volume.Root(), deliveredDir), to.Real()}, err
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
	kept := fmt.Sprintf("%s/%x-%x", d.dir, d.status.Ino, d.status.Mtim.Nano())
	var st unix.Stat_t
	if unix.Lstat(kept, &st) == nil && st.Mtim == d.status.Mtim && st.Size == d.status.Size && st.Mode == d.status.Mode &&
		unix.Link(kept, d.to) == nil {
		return nil
	}
	_ = os.Mkdir(d.dir, 0o700)
	if unix.Stat(filepath.Dir(d.to), &st) != nil || st.Dev != d.status.Dev || d.copy(kept) != nil {
		return unix.EXDEV
	}
	return nil
}

func (d *Delivery) copy(kept string) error {
	syscall.ForkLock.RLock() // a child's copy of the descriptor would cause ETXTBSY
	defer syscall.ForkLock.RUnlock()
	f, err := os.CreateTemp(d.dir, "new-*")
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
		_ = os.Remove(kept)
		_ = os.Link(f.Name(), kept) // else the next build copies again
	}
	return err
}

// SweepDeliveries removes the copies whose deliverables are gone.
func (fs *FS) SweepDeliveries() {
	dir := filepath.Join(fs.Volume.Root(), deliveredDir)
	if info, err := os.Lstat(dir); err != nil || !info.IsDir() {
		return
	}
	entries, _ := os.ReadDir(dir)
	for _, e := range entries {
		var st unix.Stat_t
		if name := filepath.Join(dir, e.Name()); unix.Lstat(name, &st) == nil && st.Nlink == 1 {
			_ = unix.Unlink(name)
		}
	}
}
