package ops

import (
	"cmp"
	"errors"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/vfs/resolve"
	"github.com/vrift/vrift/internal/vfs/state"
	"github.com/vrift/vrift/manifest"
)

// mayChange checks that the caller may add names to a directory or remove some.
func (op *Op) mayChange(dir manifest.ID) error {
	n := op.tx.Node(dir)
	if !n.Is(manifest.BindingParent) && !op.caller.Creds().Permits(n.Mode, n.UID, n.GID, unix.W_OK|unix.X_OK) {
		return unix.EACCES
	}
	return nil
}

// free checks that p is a name which is not taken.
func (p *Place) free(directory bool) error {
	switch {
	case p.Kind == resolve.Failed:
		return p.Err
	case p.Inode != 0:
		return unix.EEXIST
	case p.Slash && !directory:
		return unix.ENOENT
	}
	return nil
}

// mustBeFree checks that a file could get the name p, be it plain or virtual.
func (op *Op) mustBeFree(p *Place) error {
	if err := op.parentError(p); err != nil {
		return err
	}
	switch e, err := op.end(p); {
	case err != nil:
		return err
	case e.exists:
		return unix.EEXIST
	case p.Slash:
		return unix.ENOENT
	}
	return nil
}

// mayCreate checks that the caller may give the name p to something.
func (op *Op) mayCreate(p *Place, directory bool) error {
	if err := p.free(directory); err != nil {
		return err
	}
	return op.mayChange(p.Dir)
}

// ownerIn returns who owns a file that the caller makes in dir, and whether
// that is who would own one that this process makes.
func (op *Op) ownerIn(dir state.Node) (uid, gid uint32, ours bool) {
	uid, gid = op.caller.Creds().UID(), op.caller.Creds().GID()
	if dir.Mode&unix.S_ISGID != 0 {
		gid = dir.GID
	}
	return uid, gid, uid == op.fs.own.UID() && gid == op.fs.own.GID()
}

func (op *Op) newInode(p *Place, mode uint32) manifest.Inode {
	uid, gid, _ := op.ownerIn(op.tx.Node(p.Dir))
	now := op.tx.Now()
	return manifest.Inode{Mode: mode, UID: uid, GID: gid, Atime: now, Mtime: now, Ctime: now}
}

// createReal gives the name p to the real file that create makes in the shadow.
func (op *Op) createReal(p *Place, create func(at state.At) error) error {
	if err := op.mayCreate(p, false); err != nil {
		return err
	}
	at, err := op.tx.Prepare(p.Dir, p.Name)
	if err != nil {
		return err
	}
	if err := create(at); err != nil {
		return err
	}
	op.handOver(op.tx.Node(p.Dir), at, unix.AT_SYMLINK_NOFOLLOW)
	st, err := at.Lstat()
	if err == nil {
		_, err = op.tx.Insert(p.Dir, p.Name, state.InodeFor(&st))
	}
	return err
}

// Mkdir is mkdir(2).
func (op *Op) Mkdir(p *Place, mode uint32) error {
	if p.Kind == resolve.Plain {
		return op.asCaller(func() error { return unix.Mkdir(p.Real(), mode&^op.caller.Umask()) })
	}
	if err := op.mayCreate(p, true); err != nil {
		return err
	}
	mode = unix.S_IFDIR | mode&0o1777&^op.caller.Umask() | op.tx.Node(p.Dir).Mode&unix.S_ISGID
	n, err := op.tx.Insert(p.Dir, p.Name, op.newInode(p, mode))
	if err != nil {
		return err
	}
	if err = op.tx.Materialize(n.ID); err != nil {
		_ = op.tx.Remove(p.Dir, p.Name)
	}
	return err
}

// Mknod is mknod(2).
func (op *Op) Mknod(p *Place, mode uint32, dev int) error {
	if p.Kind == resolve.Plain {
		return op.asCaller(func() error { return unix.Mknod(p.Real(), mode&^op.caller.Umask(), dev) })
	}
	return op.createReal(p, func(at state.At) error {
		// The character device 0:0 is a whiteout, which anyone may make.
		if kind := mode & unix.S_IFMT; (kind == unix.S_IFCHR && dev != 0 || kind == unix.S_IFBLK) && op.caller.Creds().UID() != 0 {
			return unix.EPERM
		}
		return unix.Mknodat(at.FD, at.Path, op.newMode(op.tx.Node(p.Dir), mode), dev)
	})
}

// Symlink is symlink(2).
func (op *Op) Symlink(target string, p *Place) error {
	if p.Kind == resolve.Plain {
		return op.asCaller(func() error { return unix.Symlink(target, p.Real()) })
	}
	if err := op.mayCreate(p, false); err != nil {
		return err
	}
	record := op.newInode(p, unix.S_IFLNK|0o777)
	record.Target = target
	_, err := op.tx.Insert(p.Dir, p.Name, record)
	return err
}

// Link is link(2). Plain and virtual files cannot share an inode, as between
// two mounts.
func (op *Op) Link(from, to *Place) error {
	if _, err := op.Stat(from); err != nil {
		return err
	}
	if err := op.mustBeFree(to); err != nil {
		return err
	}
	if from.Virtual() != to.Virtual() || from.Object != 0 && !from.Virtual() {
		return unix.EXDEV
	}
	if !from.Virtual() {
		flags := 0
		if from.Link != "" {
			flags = unix.AT_SYMLINK_FOLLOW
		}
		return op.asCaller(func() error { return unix.Linkat(unix.AT_FDCWD, from.Real(), unix.AT_FDCWD, to.Real(), flags) })
	}
	switch err := cmp.Or(op.mayLink(from), op.mayChange(to.Dir)); {
	case err != nil:
		return err
	case from.Node.IsDir():
		return unix.EPERM
	case from.Node.Links == 0 && !state.LivesInShadow(from.Node):
		return unix.ENOENT
	}
	return op.tx.AddName(from.Inode, to.Dir, to.Name, from.Link)
}

// Bind gives the name p to a socket. Bind gets the directory, as an O_PATH
// descriptor, because a socket's address is too short for most real paths.
func (op *Op) Bind(p *Place, bind func(dir int, name string) error) error {
	in := func(at state.At) error {
		dir, name := splitPath(at.Path)
		fd, err := unix.Openat(at.FD, dir, unix.O_PATH|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
		if err != nil {
			return err
		}
		defer unix.Close(fd)
		if err := bind(fd, name); err != nil {
			return err
		}
		return unix.Fchmodat(fd, name, 0o777&^op.caller.Umask(), 0)
	}
	if err := op.mustBeFree(p); errors.Is(err, unix.EEXIST) {
		return unix.EADDRINUSE
	} else if err != nil {
		return err
	}
	if p.Kind == resolve.Plain {
		return op.asCaller(func() error { return in(state.At{FD: unix.AT_FDCWD, Path: p.Path}) })
	}
	return op.createReal(p, in)
}
