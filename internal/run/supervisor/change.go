package supervisor

import (
	"errors"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/run/tracee"
	"github.com/vrift/vrift/internal/vfs/observe"
	"github.com/vrift/vrift/internal/vfs/ops"
)

func (t *trap) mkdir(path ops.Path, mode uint32) (int64, error) {
	t.observe(observe.Mkdir, 0, path)
	return t.change(func(op *ops.Op, p []ops.Place) error { return op.Mkdir(&p[0], mode) }, path)
}

func (t *trap) mknod(path ops.Path, mode uint32, dev int) (int64, error) {
	t.require(slices.Contains([]uint32{0, unix.S_IFREG, unix.S_IFCHR, unix.S_IFBLK, unix.S_IFIFO, unix.S_IFSOCK}, mode&unix.S_IFMT))
	t.observe(observe.Other, 0, path)
	return t.change(func(op *ops.Op, p []ops.Place) error { return op.Mknod(&p[0], mode, dev) }, path)
}

func (t *trap) symlink(path ops.Path) (int64, error) {
	target := t.path(cwd, 0, never).Name
	t.observe(observe.Symlink, 0, path)
	return t.change(func(op *ops.Op, p []ops.Place) error { return op.Symlink(target, &p[0]) }, path)
}

func (t *trap) linkat() (int64, error) {
	t.only(t.int(4), unix.AT_EMPTY_PATH|unix.AT_SYMLINK_FOLLOW)
	flags := t.int(4) & unix.AT_EMPTY_PATH
	if !t.has(4, unix.AT_SYMLINK_FOLLOW) {
		flags |= unix.AT_SYMLINK_NOFOLLOW
	}
	return t.link(t.pathAt(0, 1, flags), t.newName(2, 3))
}

func (t *trap) link(from, to ops.Path) (int64, error) {
	t.observe(observe.Link, 0, from, to)
	bound := false
	value, err := t.change(func(op *ops.Op, p []ops.Place) error {
		bound = p[0].Virtual() && !p[1].Virtual()
		return op.Link(&p[0], &p[1])
	}, from, to)
	if !bound || !errors.Is(err, unix.EXDEV) || t.ownCreds {
		return value, err
	}
	return t.later(func() (int64, error) {
		if linked, err := t.s.cache.LinkBulk(t.absolute(from), t.absolute(to)); linked || err != nil {
			return 0, err
		}
		return t.change(func(op *ops.Op, p []ops.Place) error { return op.Link(&p[0], &p[1]) }, from, to)
	})
}

func (t *trap) unlink(path ops.Path, flags int) (int64, error) {
	t.only(flags, unix.AT_REMOVEDIR)
	t.observe(observe.Remove, 0, path)
	return t.change(func(op *ops.Op, p []ops.Place) error {
		if flags != 0 {
			return op.Rmdir(&p[0])
		}
		return op.Unlink(&p[0])
	}, path)
}

func (t *trap) rename(from, to ops.Path, flags int) (int64, error) {
	t.observe(observe.Rename, flags, from, to)
	crossed := ""
	value, err := t.change(func(op *ops.Op, p []ops.Place) error {
		err := op.Rename(&p[0], &p[1], uint(flags))
		if err == nil && p[0].Virtual() != p[1].Virtual() {
			crossed = op.RealPath(&p[1])
		}
		return err
	}, from, to)
	if crossed != "" {
		t.s.processes.reorient(crossed)
	}
	return value, err
}

// changePath is the path of a call whose first arguments are a descriptor and
// a path, and whose flags are the argument i.
func (t *trap) changePath(i int) ops.Path {
	t.only(t.int(i), unix.AT_SYMLINK_NOFOLLOW|unix.AT_EMPTY_PATH)
	return t.pathAt(0, 1, t.int(i))
}

func (t *trap) chmod(path ops.Path, mode uint32) (int64, error) {
	t.observe(observe.Chmod, 0, path)
	return t.change(func(op *ops.Op, p []ops.Place) error { return op.Chmod(&p[0], mode) }, path)
}

// chown takes the owner from the argument i, and the group from the next.
func (t *trap) chown(path ops.Path, i int) (int64, error) {
	uid, gid := int32(t.Args[i]), int32(t.Args[i+1])
	if c := t.Creds(); uid != -1 && uint32(uid) != c.UID() || gid != -1 && uint32(gid) != c.GID() {
		t.observe(observe.Other, 0, path)
	}
	return t.change(func(op *ops.Op, p []ops.Place) error { return op.Chown(&p[0], uid, gid) }, path)
}

var now = [2]unix.Timespec{{Nsec: unix.UTIME_NOW}, {Nsec: unix.UTIME_NOW}}

func (t *trap) utimensat() (int64, error) {
	times := now
	if t.Args[2] != 0 {
		t.read(2, tracee.Bytes(&times))
	}
	if times[0].Nsec == unix.UTIME_OMIT && times[1].Nsec == unix.UTIME_OMIT {
		return 0, errNative // utimensat with nothing to set succeeds whatever the path
	}
	if t.Args[1] == 0 {
		t.only(t.int(3), 0)
		return t.setTimes(t.opened(0), times)
	}
	return t.setTimes(t.changePath(3), times)
}

func (t *trap) setTimes(path ops.Path, times [2]unix.Timespec) (int64, error) {
	explicit := 0
	if times[1].Nsec != unix.UTIME_NOW && times[1].Nsec != unix.UTIME_OMIT {
		explicit = 1
	}
	t.observe(observe.Touch, explicit, path)
	return t.change(func(op *ops.Op, p []ops.Place) error { return op.Utimens(&p[0], times) }, path)
}

func (t *trap) truncate() (int64, error) {
	path := t.path(cwd, 0, follow)
	t.observe(observe.Truncate, 0, path)
	promoted := false
	value, err := t.with(func(op *ops.Op, p []ops.Place) (int64, error) {
		if t.isHotCache(&p[0]) {
			return 0, nil
		} else if t.leavesToKernel(p) {
			return 0, errNative
		}
		if err := t.commit(); err != nil {
			return 0, err
		}
		if err := t.mayGrow(op, &p[0], int64(t.Args[1])); err != nil {
			return 0, err
		}
		promoted = p[0].Promoted()
		return 0, op.Truncate(&p[0], int64(t.Args[1]))
	}, path)
	if promoted {
		t.refreshDescriptors()
	}
	return value, err
}
