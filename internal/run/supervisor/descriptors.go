package supervisor

import (
	"errors"
	"io"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/proc"
	"github.com/vrift/vrift/internal/vfs/ops"
)

// replacement is a descriptor of ours that is to take the place of the caller's.
type replacement struct {
	ours   int
	theirs []int // duplicates of each other
}

func (t *trap) replace(r replacement) (err error) {
	defer unix.Close(r.ours)
	for _, fd := range r.theirs {
		d, failed := t.thread.Descriptor(fd)
		if failed == nil {
			_, failed = t.source().Give(t.ID, r.ours, fd, d.Flags&unix.O_CLOEXEC != 0)
		}
		err = errors.Join(err, failed)
	}
	return err
}

// seek moves the offset of one of the caller's directories. Where descriptors
// cannot be borrowed, it returns a new one to replace it with.
func (t *trap) seek(fd int, d proc.Descriptor, offset int64, virtual bool) (*replacement, error) {
	if borrowed, err := t.process.pid.Borrow(fd); err == nil {
		defer unix.Close(borrowed)
		_, err = unix.Seek(borrowed, offset, io.SeekStart)
		return nil, err
	}
	ours, err := unix.Open(ops.Link(t.TID(), fd), d.Flags&^unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	if virtual {
		ops.MarkVirtual(ours)
	}
	_, err = unix.Seek(ours, offset, io.SeekStart)
	return &replacement{ours, []int{fd}}, err
}

// refreshDescriptors points the caller's descriptors of CAS objects at their
// files' current content, where that has changed, as it does when a promoted
// file is opened for writing.
func (t *trap) refreshDescriptors() {
	fds := t.thread.Descriptors()
	for i, fd := range fds {
		if !ops.IsObject(ops.Link(t.TID(), fd)) {
			continue
		}
		var fresh *replacement
		_ = t.s.fs.With(t, []ops.Path{{FD: fd}}, func(op *ops.Op, places []ops.Place) error {
			d, err := t.thread.Descriptor(fd)
			if err != nil || !op.Stale(&places[0]) {
				return err
			}
			o, err := op.Reopen(&places[0], d.Flags, false)
			if err == nil {
				_, _ = unix.Seek(o.FD, d.Offset, io.SeekStart)
				fresh = &replacement{ours: o.FD}
			}
			return err
		})
		if fresh != nil {
			fresh.theirs = slices.DeleteFunc(slices.Clone(fds[i:]), func(other int) bool {
				return other != fd && !t.thread.Shares(fd, other)
			})
			_ = t.replace(*fresh) // else they keep the old content
		}
	}
}

// ownFile precedes a call that acts on the inode behind a descriptor, such as a
// lock. A CAS object is shared with other paths, so the caller is first given
// the path's own file, in the shadow.
func (t *trap) ownFile() (int64, error) {
	fd := t.int(0)
	if !ops.IsObject(ops.Link(t.TID(), fd)) {
		return 0, errNative
	}
	var o ops.Opened
	_, err := t.with(func(op *ops.Op, places []ops.Place) (_ int64, err error) {
		if !places[0].Virtual() {
			if t.name == "ioctl" {
				return 0, unix.EROFS
			}
			return 0, errNative // it was opened by its path in the CAS
		} else if err := t.commit(); err != nil {
			return 0, err
		}
		d, err := t.thread.Descriptor(fd)
		if err == nil {
			o, err = op.Reopen(&places[0], d.Flags, true)
		}
		if err == nil {
			_, _ = unix.Seek(o.FD, d.Offset, io.SeekStart)
		}
		return 0, err
	}, t.fd(0))
	if err != nil {
		return 0, err
	}
	t.s.changed()
	theirs := slices.DeleteFunc(t.thread.Descriptors(), func(other int) bool { return other != fd && !t.thread.Shares(fd, other) })
	if err := t.replace(replacement{o.FD, theirs}); err != nil {
		return 0, err
	}
	t.refreshDescriptors()
	return 0, errNative
}

// opened returns the descriptor argument of a call such as fchmod, which refuses O_PATH
// descriptors.
func (t *trap) opened(i int) ops.Path {
	if d, err := t.thread.Descriptor(t.int(i)); err != nil || d.Flags&unix.O_PATH != 0 {
		t.unreadable = errors.Join(t.unreadable, unix.EBADF)
	}
	return t.fd(i)
}
