package ops

import (
	"errors"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/vfs/resolve"
	"github.com/vrift/vrift/internal/vfs/state"
)

// Opened is a descriptor of this process, meant for the caller.
type Opened struct {
	FD int
	// Indirect means that FD is an O_PATH descriptor, to be opened again through
	// /proc once the lock is released: the open may block, or O_PATH was asked
	// for, and such a descriptor cannot be handed to another process.
	Indirect bool
	// CopiedUp means that the file has just left the CAS for the shadow.
	CopiedUp bool
}

// FollowFor returns how open(2) with those flags treats a last symlink.
func FollowFor(flags int) resolve.Follow {
	switch {
	case flags&(unix.O_CREAT|unix.O_EXCL|unix.O_PATH) == unix.O_CREAT|unix.O_EXCL:
		return resolve.Never
	case flags&unix.O_NOFOLLOW != 0:
		return resolve.NoFollow
	}
	return resolve.Always
}

// Writes reports whether open(2) with those flags may change a file.
func Writes(flags int) bool {
	return flags&unix.O_PATH == 0 && flags&(unix.O_ACCMODE|unix.O_TRUNC) != 0
}

// Open is open(2).
func (op *Op) Open(p *Place, flags int, mode uint32) (Opened, error) {
	if flags&unix.O_PATH != 0 {
		flags &= unix.O_PATH | unix.O_DIRECTORY | unix.O_NOFOLLOW
	}
	flags |= unix.O_CLOEXEC | unix.O_NOCTTY
	temporary := flags&unix.O_TMPFILE == unix.O_TMPFILE
	switch create := flags&unix.O_CREAT != 0; {
	case create && flags&unix.O_DIRECTORY != 0, temporary && flags&unix.O_ACCMODE == unix.O_RDONLY:
		return Opened{}, unix.EINVAL
	case p.Kind == resolve.Failed && p.Err == unix.ENOTDIR && p.Slash && create:
		return Opened{}, unix.EISDIR
	case p.Kind == resolve.Plain:
		return op.openPlain(p, flags, mode)
	case p.Virtual() && create && p.Slash && p.Last == resolve.LastName:
		return Opened{}, unix.EISDIR
	case p.Virtual() && p.Inode == 0 && create:
		return op.create(p, flags, mode)
	case p.found() != nil:
		return Opened{}, p.found()
	case create && flags&unix.O_EXCL != 0:
		return Opened{}, unix.EEXIST
	case flags&unix.O_DIRECTORY != 0 && !p.Node.IsDir():
		return Opened{}, unix.ENOTDIR
	case temporary:
		return op.createTemporary(p, flags, mode)
	case p.Node.IsDir() && (create || Writes(flags)):
		return Opened{}, unix.EISDIR
	case p.Node.Type() == unix.S_IFLNK && flags&unix.O_PATH == 0:
		return Opened{}, unix.ELOOP
	}
	var want uint32
	if flags&unix.O_PATH == 0 && flags&unix.O_ACCMODE != unix.O_WRONLY {
		want |= unix.R_OK
	}
	if Writes(flags) {
		want |= unix.W_OK
	}
	if err := op.Access(p, want); err != nil {
		return Opened{}, err
	}
	if flags&unix.O_NOATIME != 0 {
		if err := op.mustOwn(p); err != nil {
			return Opened{}, err
		}
	}
	// A file opened with O_CREAT, or an empty one, is likely to be locked, and
	// locks need the one real file that all its users share. An O_PATH
	// descriptor of an object could not be tagged.
	own := Writes(flags) || flags&unix.O_CREAT != 0 || p.Node.Size == 0
	if flags&unix.O_PATH != 0 {
		own = p.Node.Links > 0
	}
	return op.Reopen(p, flags, own)
}

// Reopen opens a virtual file without asking for permission. With own, it is
// never a CAS object that gets opened.
func (op *Op) Reopen(p *Place, flags int, own bool) (o Opened, err error) {
	flags = flags&^(unix.O_CREAT|unix.O_EXCL) | unix.O_CLOEXEC
	promoted, regular := state.Promoted(p.Node), p.Node.Type() == unix.S_IFREG
	switch {
	case promoted && !own:
		return op.openObject(p, flags)
	case promoted && p.Node.Links == 0:
		return op.openOrphan(p, flags)
	case regular && Writes(flags):
		err = op.tx.PrepareWrite(p.Inode, flags&unix.O_TRUNC == 0)
	case p.Node.Links > 0:
		err = op.tx.Materialize(p.Inode)
	}
	if err != nil {
		return o, err
	}
	at, _ := op.real(p)
	if p.Node.Links == 0 {
		flags &^= unix.O_NOFOLLOW
	}
	o.CopiedUp = promoted
	if o.Indirect = flags&unix.O_PATH != 0 || !regular && !p.Node.IsDir(); o.Indirect {
		flags = unix.O_PATH | unix.O_CLOEXEC | flags&unix.O_NOFOLLOW
	}
	if o.FD, err = openVirtual(at, flags, 0); err == nil && flags&unix.O_TRUNC != 0 {
		op.truncated(Link(0, o.FD))
	}
	return o, err
}

func openVirtual(at state.At, flags int, mode uint32) (int, error) {
	fd, err := unix.Openat(at.FD, at.Path, flags, mode)
	if err == nil {
		MarkVirtual(fd)
	}
	return fd, err
}

// MarkVirtual notes on a descriptor of a shadow file that it was opened by a
// virtual path.
func MarkVirtual(fd int) { _, _ = unix.FcntlInt(uintptr(fd), unix.F_SETSIG, resolve.VirtualSignal) }

func (op *Op) openObject(p *Place, flags int) (Opened, error) {
	store := op.fs.Volume.Store()
	if !store.Has(p.Node.Digest, p.Node.Size) {
		if _, err := op.tx.Object(p.Node); err != nil {
			return Opened{}, err
		}
	}
	fd, err := unix.Open(store.Path(p.Node.Digest), flags&^(unix.O_PATH|unix.O_NOATIME), 0)
	if err != nil {
		return Opened{}, err
	}
	tag := unix.Flock_t{Type: unix.F_RDLCK, Start: resolve.TagOffset + int64(resolve.Number(p.Node.Inode)), Len: 1}
	_ = unix.FcntlFlock(uintptr(fd), unix.F_OFD_SETLK, &tag) // untagged, the object is still safe from changes
	return Opened{FD: fd}, nil
}

// openOrphan gives a removed, promoted file a real file of its own.
func (op *Op) openOrphan(p *Place, flags int) (Opened, error) {
	at, err := op.tx.Copy(p.Node, true)
	if err != nil {
		return Opened{}, err
	}
	fd, err := openVirtual(at, flags, 0)
	_ = unix.Unlinkat(at.FD, at.Path, 0) // tmp/ is emptied at the next rebuild
	if err != nil || p.stranded {        // a stranded place's record describes another real file
		return Opened{FD: fd}, err
	}
	var st unix.Stat_t
	if err := unix.Fstat(fd, &st); err != nil {
		return Opened{}, errors.Join(err, unix.Close(fd))
	}
	record := state.InodeFor(&st)
	record.ID, record.Generation = p.Inode, p.Node.Generation
	record.Ctime, record.ShadowCtime = p.Node.Ctime, record.Ctime
	op.tx.Put(record)
	return Opened{FD: fd, CopiedUp: true}, nil
}

func (op *Op) openPlain(p *Place, flags int, mode uint32) (o Opened, err error) {
	if p.Object != 0 && Writes(flags) {
		return o, unix.EROFS
	}
	if flags&(unix.O_CREAT|unix.O_TMPFILE&^unix.O_DIRECTORY) != 0 {
		mode &^= op.caller.Umask()
	}
	var st unix.Stat_t
	blocks := flags&unix.O_EXCL == 0 && unix.Stat(p.Real(), &st) == nil && st.Mode&unix.S_IFMT == unix.S_IFIFO
	if o.Indirect = blocks || flags&unix.O_PATH != 0; o.Indirect {
		flags = unix.O_PATH | flags&(unix.O_CLOEXEC|unix.O_NOFOLLOW|unix.O_DIRECTORY)
	}
	err = op.asCaller(func() (err error) {
		o.FD, err = unix.Open(p.Real(), flags, mode)
		return err
	})
	return o, err
}

func (op *Op) create(p *Place, flags int, mode uint32) (Opened, error) {
	o := Opened{FD: -1}
	err := op.createReal(p, func(at state.At) (err error) {
		o.FD, err = openVirtual(at, flags, op.newMode(op.tx.Node(p.Dir), mode))
		return err
	})
	if err != nil && o.FD >= 0 {
		_ = unix.Close(o.FD)
	}
	return o, err
}

func (op *Op) createTemporary(p *Place, flags int, mode uint32) (Opened, error) {
	if err := op.mayChange(p.Inode); err != nil {
		return Opened{}, err
	}
	if err := errors.Join(op.tx.Reserve(1, 0), op.tx.Materialize(p.Inode)); err != nil {
		return Opened{}, err
	}
	fd, err := openVirtual(op.tx.Shadow(p.Inode), flags, op.newMode(p.Node, mode))
	if err != nil {
		return Opened{}, err
	}
	op.handOver(p.Node, state.At{FD: unix.AT_FDCWD, Path: Link(0, fd)}, 0)
	var st unix.Stat_t
	if err := unix.Fstat(fd, &st); err != nil {
		return Opened{}, errors.Join(err, unix.Close(fd))
	}
	op.tx.Release(op.tx.Add(state.InodeFor(&st)).ID)
	return Opened{FD: fd}, nil
}

// Stale reports whether p is a descriptor of a CAS object that is no longer
// its file's content.
func (op *Op) Stale(p *Place) bool {
	if !p.Virtual() || p.Object == 0 || p.Node.Links == 0 {
		return false
	}
	var st unix.Stat_t
	return !state.Promoted(p.Node) || unix.Stat(op.fs.Volume.Store().Path(p.Node.Digest), &st) == nil && st.Ino != p.Object
}

// Locate returns a path by which the kernel reaches a place's content until
// the next promotion, for an exec, which only the caller itself can make.
func (op *Op) Locate(p *Place) (string, error) {
	if err := p.found(); err != nil || !p.Virtual() {
		return p.Real(), err
	}
	if state.Promoted(p.Node) {
		f, err := op.tx.Object(p.Node)
		if err != nil {
			return "", err
		}
		return f.Name(), f.Close()
	}
	if p.Node.Links == 0 {
		return p.Link, nil
	}
	if err := op.tx.Materialize(p.Inode); err != nil {
		return "", err
	}
	return op.fs.Volume.Root() + "/" + state.Dir + "/" + op.tx.Shadow(p.Inode).Path, nil
}

// Materialize makes an inode exist in the shadow. For a regular file it calls
// keep with the real path, before any promotion can take that away.
func (fs *FS) Materialize(number uint64, keep func(real string)) (copiedUp bool, err error) {
	err = fs.Volume.Do(func(tx *state.Tx) error {
		id := resolve.ByNumber(tx.Reader(), number)
		if id == 0 {
			return unix.ENOENT
		}
		n := tx.Node(id)
		if n.Type() != unix.S_IFREG {
			return errors.Join(tx.Materialize(id), tx.Load(id))
		}
		if err := tx.Materialize(id); err != nil || n.Links == 0 {
			return err
		}
		copiedUp = state.Promoted(n)
		keep(tx.Shadow(id).String())
		return nil
	})
	return copiedUp, err
}
