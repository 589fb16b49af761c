package supervisor

import (
	"errors"
	"strconv"
	"strings"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/run/tracee"
	"github.com/vrift/vrift/internal/vfs/observe"
	"github.com/vrift/vrift/internal/vfs/ops"
	"github.com/vrift/vrift/internal/vfs/resolve"
)

func (t *trap) open(dir, name, flags int, mode uint32) (int64, error) {
	return t.openPath(t.path(dir, name, ops.FollowFor(flags)), flags, mode&0o7777, nil)
}

func (t *trap) openat2() (int64, error) {
	const largest = 64 << 10 // the kernel takes a page at most
	var how unix.OpenHow
	if t.Args[3] < unix.SizeofOpenHow || t.Args[3] > largest {
		return 0, errNative
	}
	raw := make([]byte, t.Args[3])
	t.read(2, raw)
	copy(tracee.Bytes(&how), raw)
	t.require(validHow(raw))
	var refusal error
	if how.Resolve != 0 {
		refusal = unix.ENOSYS // callers then confine the walk themselves
	}
	return t.openPath(t.path(0, 1, ops.FollowFor(int(how.Flags))), int(how.Flags), uint32(how.Mode), refusal)
}

// validHow asks the kernel whether it accepts a struct open_how. It checks that
// first, and only then finds the path empty.
func validHow(how []byte) bool {
	var empty byte
	_, _, errno := unix.Syscall6(unix.SYS_OPENAT2, 0, uintptr(unsafe.Pointer(&empty)), uintptr(unsafe.Pointer(&how[0])), uintptr(len(how)), 0, 0)
	return errno == unix.ENOENT
}

// openPath opens a file. Refusal, if set, is the answer unless the kernel can.
func (t *trap) openPath(path ops.Path, flags int, mode uint32, refusal error) (int64, error) {
	if flags&(unix.O_CREAT|unix.O_PATH) == unix.O_CREAT && strings.HasSuffix(path.Name, "/") {
		path.Follow = never // the kernel refuses without looking at the name
	}
	if flags&(unix.O_PATH|unix.O_TMPFILE) == unix.O_TMPFILE&^unix.O_DIRECTORY {
		return 0, errNative // half of O_TMPFILE is invalid
	}
	if flags&unix.O_PATH != 0 {
		t.observe(observe.Stat, 0, path)
	} else {
		t.observe(observe.Open, flags, path)
	}
	if fd := t.twin(path, flags); fd >= 0 {
		if err := t.commit(); err != nil {
			_ = unix.Close(fd)
			return 0, err
		}
		return t.give(fd, flags&unix.O_CLOEXEC != 0)
	}
	var o ops.Opened
	var virtual bool
	_, err := t.with(func(op *ops.Op, places []ops.Place) (_ int64, err error) {
		p := &places[0]
		if ops.Writes(flags) && t.isHotCache(p) {
			o.FD, err = unix.MemfdCreate("discarded", unix.MFD_CLOEXEC)
			return 0, err
		}
		if p.Native() && (p.Object == 0 || !ops.Writes(flags)) {
			return 0, errNative
		} else if refusal != nil {
			return 0, refusal
		} else if (flags&unix.O_CREAT != 0 || ops.Writes(flags)) && t.outOfDescriptors() {
			return 0, unix.EMFILE
		}
		if flags&unix.O_PATH == 0 { // that is redirected
			if err := t.commit(); err != nil {
				return 0, err
			}
		}
		virtual = p.Virtual()
		if o, err = op.Open(p, flags, mode); err == nil && virtual && (o.Indirect || evadesLeases(flags)) {
			t.s.pin(ownLink(o.FD))
		}
		return 0, err
	}, path)
	if err != nil {
		return 0, err
	}
	if virtual && (o.CopiedUp || ops.Writes(flags) || flags&unix.O_CREAT != 0) {
		t.s.changed()
	}
	if o.CopiedUp {
		t.refreshDescriptors()
	}
	switch {
	case !o.Indirect:
		return t.give(o.FD, flags&unix.O_CLOEXEC != 0)
	case flags&unix.O_PATH != 0:
		return t.later(func() (int64, error) { return t.openLocation(o.FD, flags) })
	}
	return t.later(func() (int64, error) { return t.openSlowly(o.FD, flags, virtual) })
}

// isHotCache reports whether p is the file that the run's processes have mapped.
// Cutting it short, as restoring a backup over it does, would kill them all with
// SIGBUS. It is derived data, so what they write to it is thrown away.
func (t *trap) isHotCache(p *ops.Place) bool { return p.Path == t.s.fs.Volume.HotCache() }

func ownLink(fd int) string { return self.Path("fd/" + strconv.Itoa(fd)) }

// openLocation has the caller open what our O_PATH descriptor stands for. A
// caller that cannot be traced, or has become a user who may not look into our
// /proc, gets a readable descriptor in its place.
func (t *trap) openLocation(location, flags int) (int64, error) {
	defer unix.Close(location)
	at := int64(unix.AT_FDCWD)
	if !t.ownCreds && t.redirect(unix.SYS_OPENAT, 1, ownLink(location), uint64(at), 0, uint64(flags&^unix.O_NOFOLLOW)) == nil {
		return 0, errLater
	}
	fd, err := unix.Open(ownLink(location), unix.O_RDONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return 0, err
	}
	ops.MarkVirtual(fd)
	return t.give(fd, flags&unix.O_CLOEXEC != 0)
}

// openSlowly opens a FIFO or device, which may wait for another process.
func (t *trap) openSlowly(location, flags int, virtual bool) (int64, error) {
	defer unix.Close(location)
	opened := make(chan struct{})
	watched := make(chan struct{})
	go func() {
		defer close(watched)
		for {
			select {
			case <-opened:
				return
			case <-time.After(100 * time.Millisecond):
			}
			if !t.source().Waiting(t.ID) {
				// The caller was killed. Be the other end, so that the open returns.
				if fd, err := unix.Open(ownLink(location), unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0); err == nil {
					_ = unix.Close(fd)
				}
			}
		}
	}()
	fd, err := -1, error(unix.EINTR)
	for errors.Is(err, unix.EINTR) {
		fd, err = unix.Open(ownLink(location), flags&^(unix.O_NOFOLLOW|unix.O_CREAT|unix.O_EXCL)|unix.O_CLOEXEC|unix.O_NOCTTY, 0)
	}
	close(opened)
	<-watched
	if err != nil {
		return 0, err
	}
	if virtual {
		ops.MarkVirtual(fd)
	}
	return t.give(fd, flags&unix.O_CLOEXEC != 0)
}

// redirect makes the caller perform another call, whose argument pathArgument
// is path. Unless it fails, the trap is answered.
func (t *trap) redirect(number uint64, pathArgument int, path string, args ...uint64) error {
	call := tracee.Redirect{
		Call: t.trapped(), After: t.Address, Number: number,
		Path: path, PathArgument: pathArgument, Cookie: resolve.Cookie,
	}
	copy(call.Args[:], args)
	return t.s.reaper.Do(call, func() { t.s.listener.Return(t.ID, 0, 0) })
}

// untraceable is the answer to a call that needed redirect and could not have it.
func (t *trap) untraceable(path string, cause error) error {
	t.s.note(t.name + " of " + path + " failed: a program without the shim needs ptrace for that, which gave: " + cause.Error())
	return unix.EOPNOTSUPP
}

func (t *trap) chdir() (int64, error) {
	path := t.path(cwd, 0, follow)
	t.observe(observe.Stat, 0, path)
	t.process.tellShim(resolve.CwdUnknownOffset, 1)
	var o ops.Opened
	_, err := t.inspect(path, func(op *ops.Op, p *ops.Place) (_ int64, err error) {
		if o, err = op.Open(p, unix.O_PATH|unix.O_DIRECTORY, 0); err == nil {
			if err = op.Access(p, unix.X_OK); err != nil {
				_ = unix.Close(o.FD)
			}
		}
		return 0, err
	})
	if err != nil {
		return 0, err
	}
	return t.later(func() (int64, error) {
		defer unix.Close(o.FD)
		if t.ownCreds {
			return t.chdirByDescriptor(o.FD, path.Name)
		}
		if err := t.redirect(unix.SYS_CHDIR, 0, ownLink(o.FD)); err != nil {
			return 0, t.untraceable(path.Name, err)
		}
		return 0, errLater
	})
}

// chdirByDescriptor is for a caller that has become another user, and may not
// look into our /proc. It is left with one more descriptor until its next exec.
func (t *trap) chdirByDescriptor(location int, name string) (int64, error) {
	dir, err := unix.Open(ownLink(location), unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return 0, err
	}
	fd, err := t.give(dir, true)
	if err != nil {
		return 0, err
	}
	if err := t.redirect(unix.SYS_FCHDIR, 1, "", uint64(fd)); err != nil {
		return 0, t.untraceable(name, err)
	}
	return 0, errLater
}

func (t *trap) fchdir() (int64, error) {
	t.process.tellShim(resolve.CwdUnknownOffset, 1)
	return t.inspect(t.fd(0), func(op *ops.Op, p *ops.Place) (int64, error) {
		if p.Node.IsDir() && errors.Is(op.Access(p, unix.X_OK), unix.EACCES) {
			return 0, unix.EACCES
		}
		return 0, errNative
	})
}
