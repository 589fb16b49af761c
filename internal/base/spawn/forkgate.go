// The gate in this file keeps the supervisor from starting a child while it has
// another process's descriptor in hand. The child would have a copy until it
// executes, and meanwhile a program that was just written could not be run
// (ETXTBSY), and a lock would outlast its close.
//
// syscall.ForkLock cannot serve: a fork that waits for it stops new readers, and
// a trapped call may be waiting for a lock whose holder is in another one.

package spawn

import (
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

// patience bounds the wait behind a hold that is stuck, as on a workspace's lock.
// The fork then goes ahead unguarded.
const patience = time.Second

var (
	gate    sync.RWMutex
	waiting atomic.Int32
)

// Hold keeps forks back until Release. It waits only for one that is under way.
func Hold() {
	if waiting.Load() > 0 {
		time.Sleep(time.Millisecond) // so that busy threads leave a gap
	}
	gate.RLock()
}

// Release undoes one Hold.
func Release() { gate.RUnlock() }

// ForkExec is syscall.ForkExec at a moment without holds.
func ForkExec(program string, args []string, attr *syscall.ProcAttr) (int, error) {
	return pass(func() (int, error) { return syscall.ForkExec(program, args, attr) })
}

// StartProcess is os.StartProcess at a moment without holds.
func StartProcess(program string, args []string, attr *os.ProcAttr) (*os.Process, error) {
	return pass(func() (*os.Process, error) { return os.StartProcess(program, args, attr) })
}

func pass[T any](start func() (T, error)) (T, error) {
	if enter() {
		defer gate.Unlock()
	}
	return start()
}

func enter() bool {
	waiting.Add(1)
	defer waiting.Add(-1)
	for deadline := time.Now().Add(patience); !gate.TryLock(); time.Sleep(100 * time.Microsecond) {
		if time.Now().After(deadline) {
			return false
		}
	}
	return true
}
