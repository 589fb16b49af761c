package supervisor

import (
	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/vfs/observe"
	"github.com/vrift/vrift/internal/vfs/ops"
	"github.com/vrift/vrift/internal/vfs/resolve"
)

// inotify watches plain files. The kernel would miss changes to virtual ones
// and report their promotion as removal, so for those it fails, and callers
// fall back on polling.
func (t *trap) inotify() (int64, error) {
	path := t.path(cwd, 1, either(t.has(2, unix.IN_DONT_FOLLOW), noFollow, follow))
	t.observe(observe.Other, 0, path)
	return t.inspect(path, func(op *ops.Op, p *ops.Place) (int64, error) {
		if _, err := op.Stat(p); err != nil {
			return 0, err
		} else if p.Virtual() {
			return 0, unix.EOPNOTSUPP
		}
		instance, err := t.borrow()
		if err != nil {
			return 0, err
		}
		defer unix.Close(instance)
		watch, err := unix.InotifyAddWatch(instance, p.Real(), uint32(t.Args[2]))
		return int64(watch), err
	})
}

// unsupported handles a call that works only on paths the kernel knows.
func unsupported(dir, i int) handler {
	return func(t *trap) (int64, error) {
		t.observe(observe.Other, 0)
		return t.inspect(t.path(dir, i, follow), func(*ops.Op, *ops.Place) (int64, error) { return 0, unix.EOPNOTSUPP })
	}
}

func (t *trap) unmodelled() (int64, error) {
	t.observe(observe.Other, 0)
	return 0, errNative
}

// chroot stops serving a process: paths now mean something else to it and its children.
func (t *trap) chroot() (int64, error) {
	t.observe(observe.Other, 0)
	path := t.path(cwd, 0, follow)
	return t.with(func(op *ops.Op, p []ops.Place) (int64, error) {
		if !p[0].Native() {
			return 0, unix.EOPNOTSUPP
		}
		if _, err := op.Stat(&p[0]); err == nil && p[0].Path != "/" {
			t.process.tellShim(resolve.ModeOffset, resolve.ModeOff)
			t.process.change(func() { t.process.chrooted = true })
		}
		return 0, errNative
	}, path)
}

// setIDs handles a call that sets that many user or group ids. From then on,
// the process's credentials are read for each of its calls.
func setIDs(count int, own func() int) handler {
	return func(t *trap) (int64, error) {
		for i := range count {
			if id := t.int(i); id != -1 && id != own() && unix.Geteuid() == 0 {
				t.observe(observe.Other, 0)
				t.process.change(func() { t.process.ownCreds = true })
				t.process.tellShim(resolve.ModeOffset, resolve.ModeTrapped)
			}
		}
		return 0, errNative
	}
}
