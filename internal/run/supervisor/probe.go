package supervisor

import (
	"errors"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/run/tracee"
	"github.com/vrift/vrift/internal/store/home"
	"github.com/vrift/vrift/internal/vfs/resolve"
)

// Support is what the kernel and any container allow a supervisor.
type Support struct {
	Unsupported string // why no calls can be trapped, or ""
	FastSwitch  bool   // see seccomp.Listener.Tune
	Trace       error  // from ptrace
	Borrow      error  // from pidfd_getfd
}

// Probe starts a process under the seccomp filter, and tries on it what a supervisor would.
// It must not be called within a run.
func Probe() (Support, error) {
	trampoline, err := home.Part(home.Trampoline)
	if err != nil {
		return Support{}, err
	}
	pid, listener, err := start(trampoline, []string{"probe"}, nil, []uintptr{0, 1, 2}, 0, resolve.Launch(0, 0, 0, Filter()))
	var unsupported unsupportedError
	if errors.As(err, &unsupported) {
		return Support{Unsupported: explain(unsupported.Errno)}, nil
	} else if err != nil {
		return Support{}, err
	}
	defer unix.Close(int(listener))
	s := Support{FastSwitch: listener.Tune(), Trace: tracee.Traceable(pid)}
	if fd, err := pid.Borrow(2); err != nil {
		s.Borrow = err
	} else {
		_ = unix.Close(fd)
	}
	_ = unix.Kill(int(pid), unix.SIGKILL)
	_, _ = unix.Wait4(int(pid), nil, 0, nil)
	return s, nil
}
