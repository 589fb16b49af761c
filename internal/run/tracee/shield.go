package tracee

import (
	"runtime"

	"golang.org/x/sys/unix"
)

// Call is a trapped system call.
type Call struct {
	Thread, Process TID
	// Waiting reports whether the thread is still in the call.
	Waiting func() bool
}

// seize becomes the tracer of a call's thread, and tells the thread to stop. It
// reports whether the thread was still in the call, which it then cannot leave. If a
// signal had taken it elsewhere, it has been let go again.
func (c Call) seize(events <-chan unix.WaitStatus) (caught bool, err error) {
	if !c.Waiting() {
		return false, nil // stopping the thread would only cancel its next call
	}
	if err := ptrace(c.Thread, unix.PTRACE_SEIZE, 0, unix.PTRACE_O_TRACESYSGOOD|unix.PTRACE_O_TRACEEXEC); err != nil {
		return false, err
	}
	// From here on, a request fails only if the thread has been killed.
	caught = c.Waiting()
	_ = ptrace(c.Thread, unix.PTRACE_INTERRUPT, 0, 0)
	if !caught {
		if status := <-events; status.Stopped() {
			_ = ptrace(c.Thread, unix.PTRACE_DETACH, 0, delivering(status))
		}
	}
	return caught, nil
}

const syscallStop = unix.SIGTRAP | 0x80

// delivering returns the signal that a stopped thread is about to get, or 0. Resuming
// the thread with a signal that it has blocked meanwhile makes that pending again.
func delivering(status unix.WaitStatus) uintptr {
	if status>>16 != 0 || status.StopSignal() == syscallStop {
		return 0
	}
	return uintptr(status.StopSignal())
}

// Shield keeps a thread in a trapped call until it has the answer, on a kernel where
// any signal interrupts that wait. The thread runs none of its own code meanwhile.
type Shield struct {
	Call
	// Raised is called once the call has been cancelled. It is then trapped again, and
	// once more after each interruption, such as SIGSTOP's.
	Raised func()
	// Lowered is called after Raised, before the thread goes on.
	Lowered func()
	// Abandon is closed if the kernel performs the call after all. That may take
	// long, and signals must be able to interrupt it.
	Abandon <-chan struct{}
}

// requestsToEnd stay unblocked under a Shield, unless the process catches or ignores them.
const requestsToEnd = 1<<(unix.SIGHUP-1) | 1<<(unix.SIGINT-1) | 1<<(unix.SIGQUIT-1) | 1<<(unix.SIGALRM-1) | 1<<(unix.SIGTERM-1)

// Protect returns when the call has ended. With an error, the thread cannot be traced.
func (r *Reaper) Protect(s Shield) error {
	runtime.LockOSThread() // the tracer is a thread
	defer runtime.UnlockOSThread()
	events, stop := r.watch(s.Thread, s.Process, false)
	defer stop()
	if caught, err := s.seize(events); !caught {
		return err
	}
	t, status := s.Thread, <-events
	if !status.Stopped() {
		return nil
	}
	var mask uint64
	signalMask(t, unix.PTRACE_GETSIGMASK, &mask)
	blocked := mask | ^(requestsToEnd & t.DefaultSignals())
	signalMask(t, unix.PTRACE_SETSIGMASK, &blocked)
	s.Raised()
	for inside := false; status.Stopped(); {
		if status.StopSignal() == syscallStop {
			if inside = !inside; !inside && (s.Abandon == nil || !restarts(t)) {
				break
			}
		}
		_ = ptrace(t, unix.PTRACE_SYSCALL, 0, delivering(status))
		select {
		case status = <-events:
		case <-s.Abandon:
			s.Abandon = nil
			_ = ptrace(t, unix.PTRACE_INTERRUPT, 0, 0)
			status = <-events
		}
	}
	s.Lowered()
	signalMask(t, unix.PTRACE_SETSIGMASK, &mask)
	_ = ptrace(t, unix.PTRACE_DETACH, 0, 0)
	return nil
}

// restarts reports whether a thread at the exit of a call was interrupted in it.
func restarts(t TID) bool {
	const restartSys = 512 // the kernel's own errno
	var r registers
	moveRegisters(t, unix.PTRACE_GETREGSET, &r)
	return r.result() == -restartSys
}
