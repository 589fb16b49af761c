package supervisor

import (
	"errors"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/observe"
	"github.com/vrift/vrift/internal/resolve"
	"github.com/vrift/vrift/internal/vfs"
)

// The kernel's limits for an attribute's name and its value or list.
const xattrNameMax, xattrSizeMax = 256, 64 << 10

func byPath(do func(*trap, vfs.Path) (int64, error), f resolve.Follow) handler {
	return func(t *trap) (int64, error) { return do(t, t.path(cwd, 0, f)) }
}

func byFD(do func(*trap, vfs.Path) (int64, error)) handler {
	return func(t *trap) (int64, error) { return do(t, t.opened(0)) }
}

func (t *trap) xattrName() string {
	name := t.string(1, xattrNameMax)
	if name == "" {
		t.unreadable = errors.Join(t.unreadable, unix.ERANGE)
	}
	return name
}

// readXattr performs a call whose result goes to the argument out, which has
// its size in the next.
func (t *trap) readXattr(path vfs.Path, name string, out int, do func(path string, follow bool, into []byte) (int, error)) (int64, error) {
	t.observe(observe.Xattr, 0, path)
	return t.inspect(path, func(op *vfs.Op, p *vfs.Place) (int64, error) {
		buf := make([]byte, min(t.Args[out+1], xattrSizeMax))
		size, err := op.Xattr(p, vfs.Xattr{Name: name, Do: func(path string, follow bool) (int, error) { return do(path, follow, buf) }})
		if err == nil && len(buf) > 0 {
			err = t.thread.Write(t.Args[out], buf[:size])
		}
		return int64(size), err
	})
}

func (t *trap) getxattr(path vfs.Path) (int64, error) {
	name := t.xattrName()
	return t.readXattr(path, name, 2, func(path string, follow bool, into []byte) (int, error) {
		return either(follow, unix.Getxattr, unix.Lgetxattr)(path, name, into)
	})
}

func (t *trap) listxattr(path vfs.Path) (int64, error) {
	return t.readXattr(path, "", 1, func(path string, follow bool, into []byte) (int, error) {
		return either(follow, unix.Listxattr, unix.Llistxattr)(path, into)
	})
}

func (t *trap) changeXattr(path vfs.Path, x vfs.Xattr) (int64, error) {
	t.observe(observe.Other, 0, path)
	x.Change = true
	return t.change(func(op *vfs.Op, p []vfs.Place) error {
		_, err := op.Xattr(&p[0], x)
		return err
	}, path)
}

func (t *trap) setxattr(path vfs.Path) (int64, error) {
	if t.Args[3] > xattrSizeMax {
		return 0, errNative
	}
	name, value := t.xattrName(), make([]byte, t.Args[3])
	t.read(2, value)
	return t.changeXattr(path, vfs.Xattr{Name: name, Sets: true, Do: func(path string, follow bool) (int, error) {
		return 0, either(follow, unix.Setxattr, unix.Lsetxattr)(path, name, value, t.int(4))
	}})
}

func (t *trap) removexattr(path vfs.Path) (int64, error) {
	name := t.xattrName()
	return t.changeXattr(path, vfs.Xattr{Name: name, Do: func(path string, follow bool) (int, error) {
		return 0, either(follow, unix.Removexattr, unix.Lremovexattr)(path, name)
	}})
}
