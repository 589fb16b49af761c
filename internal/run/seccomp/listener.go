package seccomp

import (
	"errors"
	"io"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Source is where a supervisor gets trapped calls, and answers them. Listener
// describes the methods.
type Source interface {
	Receive(n *Notification) error
	Continue(id uint64)
	Return(id uint64, value int64, errno unix.Errno)
	Give(id uint64, fd, at int, closeOnExec bool) (int, error)
	Waiting(id uint64) bool
	Ended() bool
}

// Listener is the supervisor's end of a filter.
type Listener int

// Notification is a trapped system call: struct seccomp_notif.
type Notification struct {
	ID      uint64
	Thread  uint32
	_       uint32
	Number  uint32
	_       uint32
	Address uint64
	Args    [6]uint64
}

func (l Listener) ioctl(request uintptr, argument unsafe.Pointer) (int, error) {
	n, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(l), request, uintptr(argument))
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}

// Tune makes the kernel switch straight between a trapped process and the
// supervisor, on one CPU. That is six times as fast as waking another. Kernels
// before 6.6 cannot.
func (l Listener) Tune() bool {
	return unix.IoctlSetInt(int(l), unix.SECCOMP_IOCTL_NOTIF_SET_FLAGS, unix.SECCOMP_USER_NOTIF_FD_SYNC_WAKE_UP) == nil
}

// Receive waits for a trapped call. Its caller then waits for an answer; see Wait.
func (l Listener) Receive(n *Notification) error {
	for {
		*n = Notification{}
		_, err := l.ioctl(unix.SECCOMP_IOCTL_NOTIF_RECV, unsafe.Pointer(n))
		if !errors.Is(err, unix.EINTR) && !errors.Is(err, unix.ENOENT) {
			return err
		}
		if l.ended(0) {
			return io.EOF
		}
	}
}

func (l Listener) ended(timeout int) bool {
	fds := []unix.PollFd{{Fd: int32(l)}}
	n, err := unix.Poll(fds, timeout)
	return err == nil && n > 0 && fds[0].Revents&unix.POLLHUP != 0
}

// Ended reports whether every process under the filter has been reaped.
func (l Listener) Ended() bool { return l.ended(0) }

// Waiting reports whether the caller of a notification still waits for the answer.
func (l Listener) Waiting(id uint64) bool {
	_, err := l.ioctl(unix.SECCOMP_IOCTL_NOTIF_ID_VALID, unsafe.Pointer(&id))
	return err == nil
}

type response struct {
	id    uint64
	value int64
	errno int32
	flags uint32
}

// An answer fails only if the caller has been killed or interrupted.
func (l Listener) send(r response) {
	for {
		if _, err := l.ioctl(unix.SECCOMP_IOCTL_NOTIF_SEND, unsafe.Pointer(&r)); !errors.Is(err, unix.EINTR) {
			return
		}
	}
}

// Continue lets the kernel perform the call.
func (l Listener) Continue(id uint64) {
	l.send(response{id: id, flags: unix.SECCOMP_USER_NOTIF_FLAG_CONTINUE})
}

// Return ends the call with a value, or with errno if that is not 0.
func (l Listener) Return(id uint64, value int64, errno unix.Errno) {
	if errno != 0 {
		value = 0
	}
	l.send(response{id: id, value: value, errno: -int32(errno)})
}

// Give puts a copy of fd in the caller's table, at the number `at`, or at the
// lowest free one if that is negative, and returns the number.
//
// The kernel can also end the call in the same step. But if a signal
// interrupts that, as the Go runtime's do, the caller is left with a result of
// 0; and the caller could close and execute a file that is still open here.
func (l Listener) Give(id uint64, fd, at int, closeOnExec bool) (int, error) {
	request := struct {
		id                      uint64
		flags, fd, at, newFlags uint32
	}{id: id, fd: uint32(fd)}
	if at >= 0 {
		request.flags, request.at = unix.SECCOMP_ADDFD_FLAG_SETFD, uint32(at)
	}
	if closeOnExec {
		request.newFlags = unix.O_CLOEXEC
	}
	for {
		if n, err := l.ioctl(unix.SECCOMP_IOCTL_NOTIF_ADDFD, unsafe.Pointer(&request)); !errors.Is(err, unix.EINTR) {
			return n, err
		}
	}
}
