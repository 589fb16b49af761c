package tracee

import (
	"errors"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// Reaper is the one place where this process waits for others. It must be the
// only one, because any wait call would also take the stops of traced threads.
type Reaper struct {
	mu       sync.Mutex
	watchers map[TID]chan unix.WaitStatus
}

// Run reaps children, and calls exited for each, until there are none.
func (r *Reaper) Run(exited func(pid TID, status unix.WaitStatus)) {
	for {
		var status unix.WaitStatus
		pid, err := unix.Wait4(-1, &status, unix.WALL, nil)
		if errors.Is(err, unix.EINTR) {
			continue
		} else if err != nil {
			return
		}
		r.mu.Lock()
		select {
		case r.watchers[TID(pid)] <- status:
		default:
		}
		r.mu.Unlock()
		if !status.Stopped() {
			exited(TID(pid), status)
		}
	}
}

// watch returns what happens to a thread, and to its process, whose id it
// takes over when it executes a program. It waits for their earlier watchers to stop.
func (r *Reaper) watch(thread, process TID, execs bool) (events <-chan unix.WaitStatus, stop func()) {
	c := make(chan unix.WaitStatus, 8)
	ids := []TID{thread}
	if execs {
		ids = append(ids, process)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.watchers == nil {
		r.watchers = map[TID]chan unix.WaitStatus{}
	}
	for slices.ContainsFunc(ids, r.awaitWatcher) {
	}
	for _, id := range ids {
		r.watchers[id] = c
	}
	return c, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		for _, id := range ids {
			if r.watchers[id] == c {
				delete(r.watchers, id)
			}
		}
	}
}

// awaitWatcher reports whether it had to wait for a thread's watcher. Call it with mu held.
func (r *Reaper) awaitWatcher(id TID) bool {
	c := r.watchers[id]
	for pause := 20 * time.Microsecond; c != nil && r.watchers[id] == c; pause = min(2*pause, time.Second) {
		// A process's first thread ends without a report if another executes a program.
		if pause == time.Second && len(c) == 0 && !id.Traced() {
			c <- 0
		}
		r.mu.Unlock()
		time.Sleep(pause)
		r.mu.Lock()
	}
	return c != nil
}
