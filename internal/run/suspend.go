package run

/*
#include <signal.h>

static void mask_suspension(int how) {
    sigset_t only;
    sigemptyset(&only);
    sigaddset(&only, SIGTSTP);
    pthread_sigmask(how, &only, 0);
}

// Leaves a SIGTSTP pending for this thread. The kernel drops it at a SIGCONT,
// so a job that has been continued meanwhile is not stopped again.
static void prepare_suspension(void) {
    mask_suspension(SIG_BLOCK);
    raise(SIGTSTP);
}

// Lets that signal stop the process, and returns once it has been continued.
static void suspend(void) {
    struct sigaction stop = {.sa_handler = SIG_DFL}, handler;
    sigaction(SIGTSTP, &stop, &handler);
    mask_suspension(SIG_UNBLOCK);
    sigaction(SIGTSTP, &handler, 0);
}
*/
import "C"

import (
	"runtime"
	"time"

	"github.com/vrift/vrift/internal/run/tracee"
)

// suspendWithCommand answers Ctrl-Z by stopping only when the command has. The
// shell takes the terminal back as soon as the client stops, and the command may
// still be reading from it or resetting it, or may not stop at all.
func (r *relay) suspendWithCommand() {
	runtime.LockOSThread() // for good: a pending signal ends with the thread
	// The terminal must not be lost to a command that cannot stop, as when it
	// waits for a vfork child that has.
	const patience = time.Second
	var poll <-chan time.Time
	var asked time.Time
	var stuck, apart bool
	for {
		select {
		case <-r.ended:
			return
		case <-r.suspends:
			C.prepare_suspension()
			asked, stuck, apart = time.Now(), true, !r.sharesKeys()
		case <-poll:
		}
		status, _ := tracee.TID(r.command.Load()).Status() // it has no state before its start and after its end
		waited, responsive := time.Since(asked), status.State == 'R' || status.State == 'S'
		if responsive && waited > patience/2 {
			stuck = false
		}
		if apart || status.State == 'T' || stuck && waited > patience {
			C.suspend()
			poll = nil
		} else {
			poll = time.After(min(time.Millisecond+waited/4, 100*time.Millisecond))
		}
	}
}
