package run

/*
#include <fcntl.h>
#include <signal.h>
#include <stdint.h>
#include <sys/syscall.h>
#include <unistd.h>

// What this process was started with, before the Go runtime took over its
// signals and opened /dev/null in place of closed standard streams.
static uint64_t blocked, ignored;
static int closed;

__attribute__((constructor)) static void remember(void) {
    // libc's functions would hide the two signals that it keeps for itself.
    syscall(SYS_rt_sigprocmask, SIG_BLOCK, 0, &blocked, sizeof blocked);
    for (int signal = 1; signal <= 64; signal++) {
        void *action[4] = {0}; // the kernel's, which starts with the handler
        syscall(SYS_rt_sigaction, signal, 0, action, sizeof blocked);
        ignored |= (uint64_t)(action[0] == SIG_IGN) << (signal - 1);
    }
    for (int fd = 0; fd <= 2; fd++) {
        closed |= (fcntl(fd, F_GETFD) < 0) << fd;
    }
}

static uint64_t blocked_signals(void) { return blocked; }
static uint64_t ignored_signals(void) { return ignored; }
static int closed_streams(void) { return closed; }

static void restore(void) {
    for (int signal = 1; signal <= 64; signal++) {
        if (ignored >> (signal - 1) & 1) {
            syscall(SYS_rt_sigaction, signal, (void *[4]){SIG_IGN}, 0, sizeof blocked);
        }
    }
    for (int fd = 0; fd <= 2; fd++) {
        if (closed >> fd & 1) {
            fcntl(fd, F_SETFD, FD_CLOEXEC);
        }
    }
    syscall(SYS_rt_sigprocmask, SIG_SETMASK, &blocked, 0, sizeof blocked);
}

// Ends this process by a signal, which Go's own handler would not do for all.
static void die(int number) {
    sigset_t only;
    sigemptyset(&only);
    sigaddset(&only, number);
    signal(number, SIG_DFL);
    sigprocmask(SIG_UNBLOCK, &only, 0);
    raise(number);
}
*/
import "C"

import (
	"runtime"
	"slices"

	"golang.org/x/sys/unix"
)

func signalSets() (blocked, ignored uint64) {
	return uint64(C.blocked_signals()), uint64(C.ignored_signals())
}

// restoreInherited undoes what the Go runtime has changed, for a program that the
// calling goroutine is about to execute.
func restoreInherited() {
	runtime.LockOSThread()
	C.restore()
}

// inheritedStreams returns the standard ones that this process was started with.
func inheritedStreams() []int {
	return slices.DeleteFunc([]int{0, 1, 2}, func(fd int) bool { return C.closed_streams()>>fd&1 != 0 })
}

// Exit returns the exit status for a wait status. If a signal ended the
// command, the same one ends this process, so that a shell sees no difference.
func Exit(status unix.WaitStatus) int {
	if !status.Signaled() {
		return status.ExitStatus()
	}
	_ = unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0) // the core worth having is the command's
	C.die(C.int(status.Signal()))
	return 128 + int(status.Signal())
}
