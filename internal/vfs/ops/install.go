package ops

import (
	"errors"
	"os"
	"path"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/fault"
	"github.com/vrift/vrift/internal/base/fileio"
	"github.com/vrift/vrift/internal/vfs/portable"
	"github.com/vrift/vrift/internal/vfs/resolve"
)

// Install implements observe.View.
func (o Own) Install(name string, d cas.Digest, size int64, perm uint32, edit portable.Edit) error {
	store := o.fs.Volume.Store()
	plain, err := o.vacate(name)
	if err == nil && plain == "" && edit.Data != nil {
		d, err = store.Put(edit.Data)
		size = int64(len(edit.Data))
	}
	switch {
	case err != nil:
		return err
	case plain == "":
		return o.refer(name, d, size, perm)
	}
	object, err := store.Open(d, size)
	if err != nil {
		return err
	}
	defer object.Close()
	return WritePlain(plain, object, edit, perm, 0)
}

// vacate returns the real path that a new file of that name gets, or "" if it
// would be virtual.
func (o Own) vacate(name string) (plain string, err error) {
	err = o.at(name, resolve.Never, func(op *Op, p *Place) error {
		if p.Kind == resolve.Plain {
			plain = p.Path
		} else if p.Inode != 0 && op.bindingRoot(p) {
			plain = op.plainName(p) // as when a program removes it and creates it again
			return op.Unlink(p)
		}
		return nil
	})
	return plain, err
}

// refer replaces a virtual name with a reference to an object.
func (o Own) refer(name string, d cas.Digest, size int64, perm uint32) error {
	return o.at(name, resolve.Never, func(op *Op, p *Place) error {
		if p.Inode != 0 {
			if err := op.Unlink(p); err != nil {
				return err
			}
			p.Inode = 0
		}
		if err := op.mayCreate(p, false); err != nil {
			return err
		}
		record := op.newInode(p, unix.S_IFREG|perm&0o7777)
		record.Digest, record.Size = d, size
		_, err := op.tx.Insert(p.Dir, p.Name, record)
		return err
	})
}

// WritePlain makes the real file dest an edited copy of source. It appears whole,
// with that modification time unless that is 0.
func WritePlain(dest string, source *os.File, edit portable.Edit, perm uint32, mtime int64) error {
	syscall.ForkLock.RLock() // a child's copy of the descriptor would cause ETXTBSY
	defer syscall.ForkLock.RUnlock()
	// A file without a name leaves nothing behind if this process is killed.
	f, err := os.OpenFile(path.Dir(dest), os.O_WRONLY|unix.O_TMPFILE, 0o600)
	named := err != nil
	if named {
		if f, err = os.CreateTemp(path.Dir(dest), ".vrift-*"); err != nil {
			return err
		}
		defer os.Remove(f.Name())
	}
	defer f.Close()
	err = fileio.CopyContent(f, source)
	if err = errors.Join(err, edit.Apply(f), fault.At("replay.copied"), stamp(f, perm, mtime)); err != nil {
		return err
	}
	// Renaming over a file would make ext4 flush the new one first.
	_ = unix.Unlink(dest)
	if !named {
		return unix.Linkat(unix.AT_FDCWD, "/proc/self/fd/"+strconv.Itoa(int(f.Fd())), unix.AT_FDCWD, dest, unix.AT_SYMLINK_FOLLOW)
	}
	if err := f.Close(); err != nil {
		return err
	}
	return unix.Rename(f.Name(), dest)
}

func stamp(f *os.File, perm uint32, mtime int64) error {
	if mtime == 0 {
		return unix.Fchmod(int(f.Fd()), perm)
	}
	return fileio.File(f.Fd()).Stamp(perm, mtime)
}

// Amend implements observe.View.
func (o Own) Amend(name string, edit portable.Edit, inPlace bool) error {
	syscall.ForkLock.RLock() // as in WritePlain
	defer syscall.ForkLock.RUnlock()
	info, err := o.Look(name, false)
	if err != nil {
		return err
	}
	target, flags := name, unix.O_WRONLY
	if !inPlace {
		target, flags = path.Dir(name)+"/.vrift-"+path.Base(name), unix.O_WRONLY|unix.O_CREAT|unix.O_TRUNC
		edit.Spans = nil
	}
	var opened Opened
	err = o.at(target, resolve.NoFollow, func(op *Op, p *Place) (err error) {
		opened, err = op.Open(p, flags|unix.O_NOFOLLOW, 0o600)
		return err
	})
	if err != nil {
		return err
	}
	f := os.NewFile(uintptr(opened.FD), target)
	if err = errors.Join(edit.Apply(f), stamp(f, info.Mode&0o7777, info.Mtime), f.Close()); inPlace {
		return err
	}
	if err == nil {
		// Unlike a rename, an exchange does not make ext4 flush the new file.
		if err = o.rename(target, name, unix.RENAME_EXCHANGE); err != nil {
			return o.rename(target, name, 0)
		}
	}
	return errors.Join(err, o.Remove(target))
}

func (o Own) rename(from, to string, flags uint) error {
	paths := []Path{{FD: unix.AT_FDCWD, Name: from, Follow: resolve.Never}, {FD: unix.AT_FDCWD, Name: to, Follow: resolve.Never}}
	return o.fs.With(o.fs.Self(), paths, func(op *Op, p []Place) error { return op.Rename(&p[0], &p[1], flags) })
}

// Rename implements observe.View.
func (o Own) Rename(from, to string) error { return o.rename(from, to, 0) }
