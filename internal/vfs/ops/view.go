package ops

import (
	"errors"
	"os"
	"path"
	"slices"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/vfs/observe"
	"github.com/vrift/vrift/internal/vfs/resolve"
	"github.com/vrift/vrift/internal/vfs/state"
)

// Own is the run's file system for this process's own use.
type Own struct{ fs *FS }

// Own returns the file system as the process cache uses it.
func (fs *FS) Own() observe.View { return Own{fs} }

func (o Own) at(name string, follow resolve.Follow, do func(op *Op, p *Place) error) error {
	if !strings.HasPrefix(name, "/") {
		return unix.ENOENT
	}
	err := o.fs.With(o.fs.Self(), []Path{{FD: unix.AT_FDCWD, Name: name, Follow: follow}},
		func(op *Op, places []Place) error { return do(op, &places[0]) })
	if errno, exact := Errno(err); exact {
		return errno
	}
	return err
}

// glance is Look without the lock, for the canonical virtual paths that most of
// a cached command's inputs have. It fails with EAGAIN for others.
func (o Own) glance(name string) (observe.Info, unix.Errno) {
	var st unix.Stat_t
	var d cas.Digest
	errno := unix.EAGAIN
	if !strings.HasPrefix(name, resolve.VirtualRoot+"/") || path.Clean(name) != name ||
		!o.fs.Volume.Peek(func(reader unsafe.Pointer) { st, d, errno = o.fs.View.Glance(reader, o.fs.own, name) }) {
		return observe.Info{}, unix.EAGAIN
	}
	info := observe.InfoOf(name, &st)
	info.Virtual, info.Digest = true, d
	return info, errno
}

// Look implements observe.View.
func (o Own) Look(name string, follow bool) (info observe.Info, err error) {
	if info, errno := o.glance(name); errno == 0 {
		return info, nil
	} else if errno != unix.EAGAIN {
		return info, errno
	}
	err = o.at(name, Abs(name, follow).Follow, func(op *Op, p *Place) error {
		st, err := op.Stat(p)
		info = observe.InfoOf(op.Name(p), &st)
		if info.Virtual = p.Virtual(); err != nil {
			return err
		}
		if p.Promoted() {
			info.Digest = p.Node.Digest
		}
		if st.Mode&unix.S_IFMT == unix.S_IFLNK {
			info.Target, err = op.Readlink(p)
		}
		return err
	})
	return info, err
}

// List implements observe.View.
func (o Own) List(name string) (names []observe.Name, err error) {
	err = o.at(name, resolve.Always, func(op *Op, p *Place) error {
		entries, err := op.Entries(p)
		names = nil
		for _, e := range entries {
			if e.Name != "." && e.Name != ".." {
				names = append(names, observe.Name{Name: e.Name, Type: e.Type})
			}
		}
		return err
	})
	slices.SortFunc(names, func(a, b observe.Name) int { return strings.Compare(a.Name, b.Name) })
	return names, err
}

// Open implements observe.View.
func (o Own) Open(name string) (f *os.File, err error) {
	err = o.at(name, resolve.Always, func(op *Op, p *Place) error {
		f, err = op.Read(p)
		return err
	})
	return f, err
}

// Read opens a regular file for this process to read.
func (op *Op) Read(p *Place) (*os.File, error) {
	at := state.At{FD: unix.AT_FDCWD, Path: p.Real()}
	switch {
	case p.found() != nil:
		return nil, p.found()
	case p.Promoted():
		return op.tx.Object(p.Node)
	case p.Virtual() && !state.LivesInShadow(p.Node):
		return nil, unix.EISDIR
	case p.Virtual():
		at, _ = op.real(p)
	}
	fd, err := unix.Openat(at.FD, at.Path, unix.O_RDONLY|unix.O_NONBLOCK|unix.O_NOCTTY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	_, _ = unix.FcntlInt(uintptr(fd), unix.F_SETFL, 0) // or os would try to poll it
	return os.NewFile(uintptr(fd), at.Path), nil
}

// Mkdir implements observe.View.
func (o Own) Mkdir(name string, perm uint32) error {
	return o.at(name, resolve.Never, func(op *Op, p *Place) error { return op.Mkdir(p, perm) })
}

// Symlink implements observe.View.
func (o Own) Symlink(target, name string) error {
	return o.at(name, resolve.Never, func(op *Op, p *Place) error { return op.Symlink(target, p) })
}

// Chmod implements observe.View.
func (o Own) Chmod(name string, perm uint32) error {
	return o.at(name, resolve.Always, func(op *Op, p *Place) error { return op.Chmod(p, perm) })
}

// Remove implements observe.View.
func (o Own) Remove(name string) error {
	return o.at(name, resolve.Never, func(op *Op, p *Place) error {
		if err := op.Unlink(p); !errors.Is(err, unix.EISDIR) {
			return err
		}
		return op.Rmdir(p)
	})
}
