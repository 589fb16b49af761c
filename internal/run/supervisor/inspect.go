package supervisor

import (
	"cmp"
	"errors"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/run/tracee"
	"github.com/vrift/vrift/internal/vfs/observe"
	"github.com/vrift/vrift/internal/vfs/ops"
	"github.com/vrift/vrift/internal/vfs/resolve"
)

// describe performs a stat call, whose record goes to the argument out.
func describe[T any](t *trap, path ops.Path, out int, stat func(op *ops.Op, p *ops.Place) (T, error)) (int64, error) {
	if path.Name != "" {
		t.observe(observe.Stat, 0, path)
	}
	if t.recording != nil && t.recording.plugins.Load() && t.unreadable == nil {
		t.ask(observe.Question{About: observe.Status, Subject: t.absolute(path)}, t.Address) // it may have bypassed libc
	}
	stale := false
	value, err := t.inspect(path, func(op *ops.Op, p *ops.Place) (int64, error) {
		stale = path.Name == "" && op.Stale(p)
		record, err := stat(op, p)
		if err == nil {
			err = t.write(t.Args[out], tracee.Bytes(&record))
		}
		return 0, err
	})
	if stale {
		t.refreshDescriptors()
	}
	return value, err
}

func (t *trap) stat(path ops.Path, out int) (int64, error) {
	return describe(t, path, out, (*ops.Op).Stat)
}

const statFlags = unix.AT_SYMLINK_NOFOLLOW | unix.AT_EMPTY_PATH | unix.AT_NO_AUTOMOUNT | unix.AT_STATX_SYNC_TYPE

func (t *trap) fstatat() (int64, error) {
	path := t.pathAt(0, 1, t.int(3))
	if path.Name != "" || path.FD < 0 { // Linux 6.11 and later ignore the flags for a descriptor
		t.only(t.int(3), statFlags)
	}
	return t.stat(path, 2)
}

func (t *trap) statx() (int64, error) {
	t.only(t.int(2), statFlags)
	t.require(t.int(2)&unix.AT_STATX_SYNC_TYPE != unix.AT_STATX_SYNC_TYPE && t.Args[3]&unix.STATX__RESERVED == 0)
	return describe(t, t.pathAt(0, 1, t.int(2)), 4, func(op *ops.Op, p *ops.Place) (unix.Statx_t, error) {
		return op.Statx(p, t.int(3))
	})
}

func (t *trap) statfs() (int64, error) {
	path := t.path(cwd, 0, follow)
	t.observe(observe.Statfs, 0, path)
	return t.inspect(path, func(op *ops.Op, p *ops.Place) (int64, error) {
		st, err := op.Statfs(p)
		if err == nil {
			err = t.write(t.Args[1], tracee.Bytes(&st))
		}
		return 0, err
	})
}

func (t *trap) access(path ops.Path, want, flags int) (int64, error) {
	t.only(want, unix.R_OK|unix.W_OK|unix.X_OK)
	t.only(flags, unix.AT_EACCESS|unix.AT_SYMLINK_NOFOLLOW|unix.AT_EMPTY_PATH)
	t.observe(observe.Permit, want, path)
	if t.ownCreds && flags&unix.AT_EACCESS == 0 {
		s := t.readStatus()
		t.creds = resolve.NewCreds(s.RealUID, s.RealGID, s.Groups)
	}
	return t.inspect(path, func(op *ops.Op, p *ops.Place) (int64, error) { return 0, op.Access(p, uint32(want)) })
}

func (t *trap) readlinkat() (int64, error) {
	if t.isRequest() {
		return t.request()
	}
	t.require(t.Args[1] != 0) // only the stat calls take a null path for an empty one
	return t.readlink(t.pathAt(0, 1, unix.AT_EMPTY_PATH|unix.AT_SYMLINK_NOFOLLOW), 2)
}

func (t *trap) readlink(path ops.Path, out int) (int64, error) {
	size := t.int(out + 1)
	if size <= 0 {
		return 0, errNative
	}
	t.observe(observe.Readlink, 0, path)
	var target, magic string
	_, err := t.with(func(op *ops.Op, places []ops.Place) (_ int64, err error) {
		switch p := &places[0]; {
		case p.Magic():
			magic = p.Path
		case p.Native():
			err = errNative
		default:
			target, err = op.Readlink(p)
		}
		return 0, err
	}, path)
	if magic != "" {
		target, err = t.s.fs.ReadMagicLink(t, magic)
	}
	if err != nil {
		return 0, err
	}
	target = target[:min(len(target), size)]
	return int64(len(target)), t.write(t.Args[out], []byte(target))
}

// realpath does in one trap what libc does with one for each component.
func (t *trap) realpath(path ops.Path, out uint64) (int64, error) {
	if t.unreadable != nil || !strings.HasPrefix(path.Name, "/") && t.inRemovedDirectory() {
		return 0, unix.ENOSYS
	}
	t.observe(observe.Readlink, 0, path)
	return t.with(func(op *ops.Op, places []ops.Place) (int64, error) {
		p := &places[0]
		name := op.Name(p)
		if path.Renamed {
			name = t.recording.disguise.Names.Fix(name)
		}
		if p.Link != "" || strings.HasPrefix(name, "/proc/") || len(name) >= unix.PathMax {
			return 0, unix.ENOSYS
		}
		_, err := op.Stat(p)
		failed := t.write(out, append([]byte(name), 0))
		return 0, either(errors.Is(failed, errLater), failed, cmp.Or(err, failed))
	}, path)
}

func (t *trap) inRemovedDirectory() bool {
	var st unix.Stat_t
	return unix.Stat(ops.Link(t.TID(), unix.AT_FDCWD), &st) == nil && st.Nlink == 0
}

func (t *trap) getcwd() (int64, error) {
	name, native, err := t.s.fs.NameOf(t, unix.AT_FDCWD)
	switch {
	case native || err != nil:
		return 0, errNative
	case name == "" || strings.HasSuffix(name, " (deleted)") && t.lookFails(name) != nil:
		return 0, unix.ENOENT
	case len(name) >= unix.PathMax:
		return 0, unix.ENAMETOOLONG
	case uint64(len(name)) >= t.Args[1]:
		return 0, unix.ERANGE
	}
	return int64(len(name) + 1), t.write(t.Args[0], append([]byte(name), 0))
}

func (t *trap) lookFails(name string) error {
	_, err := t.s.view.Look(name, false)
	return err
}

// getdents lists a directory. Convert, if set, changes the entries' format.
func (t *trap) getdents(convert func([]byte)) (int64, error) {
	t.observe(observe.List, 0, t.fd(0))
	var fresh *replacement
	value, err := t.with(func(op *ops.Op, places []ops.Place) (int64, error) {
		p := &places[0]
		if !p.Virtual() && !op.ShowsBindings(p) {
			return 0, errNative
		}
		d, err := t.thread.Descriptor(t.int(0))
		if err != nil || d.Flags&unix.O_PATH != 0 || !p.Virtual() && !op.ListsBindings(p, uint64(d.Offset)) {
			return 0, errNative
		}
		if err := t.commit(); err != nil {
			return 0, err
		}
		const most = 1 << 20
		entries, next, err := op.Getdents(p, uint64(d.Offset), int(min(uint32(t.Args[2]), most)))
		if err != nil || len(entries) == 0 {
			return 0, err
		}
		if convert != nil {
			convert(entries)
		}
		if err = t.write(t.Args[1], entries); err == nil {
			fresh, err = t.seek(t.int(0), d, int64(next), p.Virtual())
		}
		return int64(len(entries)), err
	}, t.fd(0))
	if fresh != nil {
		err = t.replace(*fresh)
	}
	return value, err
}
