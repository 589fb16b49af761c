package tracee

import (
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"
)

// MaxRedirectPath is the length of the longest path in a Redirect. The path is
// put below the thread's stack pointer, where a goroutine has little room.
const MaxRedirectPath = 199

// Redirect is a system call that a thread makes in place of the one it is
// trapped in. That is the only way to execute a program, to change the
// directory, or to open with O_PATH on behalf of a program without the shim.
type Redirect struct {
	Call
	After        uint64 // the address that follows the call's instruction
	Number       uint64
	Args         [5]uint64
	Path         string
	PathArgument int    // the index of the argument that points at Path
	Cookie       uint32 // keeps the call from being trapped again
}

// Do performs the call under ptrace. If the thread can be traced, Do calls
// release, which must end the trapped call with any result; otherwise it
// returns an error and the thread still waits. Nothing is performed for a thread
// that a signal has taken out of its call.
func (r *Reaper) Do(call Redirect, release func()) error {
	runtime.LockOSThread() // the tracer is a thread
	defer runtime.UnlockOSThread()
	events, stop := r.watch(call.Thread, call.Process, call.Number == unix.SYS_EXECVE)
	defer stop()
	t := call.Thread
	caught, err := call.seize(events)
	if err != nil {
		return err
	}
	if release(); !caught {
		return nil
	}
	first := <-events
	if !first.Stopped() {
		return nil
	}
	var saved registers
	var mask uint64
	blocked := ^mask
	moveRegisters(t, unix.PTRACE_GETREGSET, &saved)
	saved.setAddress(call.After) // arm64 has stepped back to repeat an interrupted call
	signalMask(t, unix.PTRACE_GETSIGMASK, &mask)
	signalMask(t, unix.PTRACE_SETSIGMASK, &blocked)

	const redZone = 128
	scratch := (saved.stack() - redZone - MaxRedirectPath - 1) &^ 15
	old := make([]byte, len(call.Path)+1)
	result, pending := -int64(unix.EFAULT), delivering(first)
	if t.Read(scratch, old) == nil && t.Write(scratch, append([]byte(call.Path), 0)) == nil {
		call.Args[call.PathArgument] = scratch
		changed := saved.repeating(call.Number, call.Args, call.Cookie)
		moveRegisters(t, unix.PTRACE_SETREGSET, &changed)
		for stops := 0; stops < 2; { // at the call's entry and exit
			_ = ptrace(t, unix.PTRACE_SYSCALL, 0, pending) // if that is SIGSTOP, it acts once the thread is let go
			status := <-events
			switch pending = delivering(status); {
			case !status.Stopped():
				return nil
			case status.TrapCause() == unix.PTRACE_EVENT_EXEC:
				signalMask(call.Process, unix.PTRACE_SETSIGMASK, &mask)
				_ = ptrace(call.Process, unix.PTRACE_DETACH, 0, 0)
				return nil
			case status.StopSignal() == syscallStop:
				stops++
			}
		}
		moveRegisters(t, unix.PTRACE_GETREGSET, &changed)
		result = changed.result()
		_ = t.Write(scratch, old)
	}
	saved.setResult(result)
	moveRegisters(t, unix.PTRACE_SETREGSET, &saved)
	signalMask(t, unix.PTRACE_SETSIGMASK, &mask)
	_ = ptrace(t, unix.PTRACE_DETACH, 0, pending)
	return nil
}

// Traceable tries to become the tracer of a process that is about to be killed.
func Traceable(t TID) error { return ptrace(t, unix.PTRACE_SEIZE, 0, 0) }

func ptrace(t TID, request int, address, data uintptr) error {
	if _, _, errno := unix.Syscall6(unix.SYS_PTRACE, uintptr(request), uintptr(t), address, data, 0, 0); errno != 0 {
		return errno
	}
	return nil
}

func moveRegisters(t TID, request int, r *registers) {
	const general = 1 // NT_PRSTATUS
	vector := unix.Iovec{Base: (*byte)(unsafe.Pointer(r)), Len: uint64(unsafe.Sizeof(*r))}
	_, _, _ = unix.Syscall6(unix.SYS_PTRACE, uintptr(request), uintptr(t), general, uintptr(unsafe.Pointer(&vector)), 0, 0)
}

func signalMask(t TID, request int, mask *uint64) {
	_, _, _ = unix.Syscall6(unix.SYS_PTRACE, uintptr(request), uintptr(t), unsafe.Sizeof(*mask), uintptr(unsafe.Pointer(mask)), 0, 0)
}
