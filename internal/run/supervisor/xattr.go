package supervisor

import (
	"errors"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/vfs/observe"
	"github.com/vrift/vrift/internal/vfs/ops"
	"github.com/vrift/vrift/internal/vfs/resolve"
)

// The kernel's limits for an attribute's name and its value or list.
const xattrNameMax, xattrSizeMax = 256, 64 << 10

func byPath(do func(*trap, ops.Path) (int64, error), f resolve.Follow) handler {
	return func(t *trap) (int64, error) { return do(t, t.path(cwd, 0, f)) }
}

func byFD(do func(*trap, ops.Path) (int64, error)) handler {
	return func(t *trap) (int64, error) { return do(t, t.opened(0)) }
}

func (t *trap) xattrName() string {
	name, err := t.thread.String(t.Args[1], xattrNameMax)
	if err == nil && name == "" || errors.Is(err, unix.ENAMETOOLONG) {
		err = unix.ERANGE
	}
	t.unreadable = errors.Join(t.unreadable, err)
	return name
}

// refuseXattr answers a call with a bad name, value or flag. Kernels before 6.13
// look at the path first, and would not find a virtual one.
func (t *trap) refuseXattr(path ops.Path) (int64, error) {
	fault := t.unreadable
	if path.Name == "" {
		return 0, errNative
	}
	t.unreadable = nil
	return t.inspect(path, func(op *ops.Op, p *ops.Place) (int64, error) {
		if _, err := op.Stat(p); err != nil {
			return 0, errNative
		}
		return 0, fault
	})
}

// readXattr performs a call whose result goes to the argument out, which has
// its size in the next.
func (t *trap) readXattr(path ops.Path, name string, out int, do func(path string, follow bool, into []byte) (int, error)) (int64, error) {
	if t.observe(observe.Xattr, 0, path); t.unreadable != nil {
		return t.refuseXattr(path)
	}
	return t.inspect(path, func(op *ops.Op, p *ops.Place) (int64, error) {
		buf := make([]byte, min(t.Args[out+1], xattrSizeMax))
		size, err := op.Xattr(p, ops.Xattr{Name: name, Do: func(path string, follow bool) (int, error) { return do(path, follow, buf) }})
		if err == nil && len(buf) > 0 {
			err = t.write(t.Args[out], buf[:size])
		}
		return int64(size), err
	})
}

func (t *trap) getxattr(path ops.Path) (int64, error) {
	name := t.xattrName()
	return t.readXattr(path, name, 2, func(path string, follow bool, into []byte) (int, error) {
		return either(follow, unix.Getxattr, unix.Lgetxattr)(path, name, into)
	})
}

func (t *trap) listxattr(path ops.Path) (int64, error) {
	return t.readXattr(path, "", 1, func(path string, follow bool, into []byte) (int, error) {
		return either(follow, unix.Listxattr, unix.Llistxattr)(path, into)
	})
}

func (t *trap) changeXattr(path ops.Path, x ops.Xattr) (int64, error) {
	if t.observe(observe.SetXattr, 0, path); t.unreadable != nil {
		return t.refuseXattr(path)
	}
	x.Change = true
	return t.change(func(op *ops.Op, p []ops.Place) error {
		_, err := op.Xattr(&p[0], x)
		return err
	}, path)
}

func (t *trap) setxattr(path ops.Path) (int64, error) {
	t.only(t.int(4), unix.XATTR_CREATE|unix.XATTR_REPLACE)
	name, value := t.xattrName(), make([]byte, min(t.Args[3], xattrSizeMax))
	if t.Args[3] > xattrSizeMax {
		t.unreadable = errors.Join(t.unreadable, unix.E2BIG)
	}
	t.read(2, value)
	return t.changeXattr(path, ops.Xattr{Name: name, Sets: true, Do: func(path string, follow bool) (int, error) {
		return 0, either(follow, unix.Setxattr, unix.Lsetxattr)(path, name, value, t.int(4))
	}})
}

func (t *trap) removexattr(path ops.Path) (int64, error) {
	name := t.xattrName()
	return t.changeXattr(path, ops.Xattr{Name: name, Do: func(path string, follow bool) (int, error) {
		return 0, either(follow, unix.Removexattr, unix.Lremovexattr)(path, name)
	}})
}
