package run

import (
	"os"
	"os/signal"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/run/control"
)

// relay makes the client and the command look like one process to signals. The
// command starts in the client's process group, so the terminal's keys reach both.
type relay struct {
	command  atomic.Int64 // its process id, once known
	received chan os.Signal
	suspends chan os.Signal
	ended    chan struct{}
}

// newRelay starts to catch signals. They wait for forward.
func newRelay(spec control.Spec) *relay {
	r := &relay{received: make(chan os.Signal, 16), suspends: make(chan os.Signal, 1), ended: make(chan struct{})}
	signal.Notify(r.received, unix.SIGHUP, unix.SIGINT, unix.SIGQUIT, unix.SIGTERM, unix.SIGUSR1, unix.SIGUSR2, unix.SIGALRM,
		unix.SIGABRT, unix.SIGPWR, unix.SIGVTALRM, unix.SIGWINCH)
	if (spec.Blocked|spec.Ignored)>>(unix.SIGTSTP-1)&1 == 0 && inForeground() {
		signal.Notify(r.suspends, unix.SIGTSTP)
		go r.suspendWithCommand()
	}
	return r
}

func (r *relay) close() {
	signal.Stop(r.received)
	signal.Stop(r.suspends)
	close(r.ended)
}

// forward passes signals on, but not those that the command has had already.
func (r *relay) forward(conn *control.Conn, command int) {
	r.command.Store(int64(command))
	for s := range r.received {
		if s != unix.SIGINT && s != unix.SIGQUIT || !r.sharesKeys() {
			_ = conn.Encode(int(s.(unix.Signal))) // if the supervisor has gone, Decode says so
		}
	}
}

// sharesKeys reports whether the terminal signals the command along with the
// client. Some, such as timeout, leave the group.
func (r *relay) sharesKeys() bool {
	group, err := unix.Getpgid(int(r.command.Load()))
	return (err != nil || group == unix.Getpgrp()) && inForeground()
}

// inForeground reports whether the terminal's keys signal this process group.
func inForeground() bool {
	tty, err := unix.Open("/dev/tty", unix.O_RDONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer unix.Close(tty)
	group, err := unix.IoctlGetInt(tty, unix.TIOCGPGRP)
	return err == nil && int(int32(group)) == unix.Getpgrp()
}
