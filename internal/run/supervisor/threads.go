package supervisor

import (
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/run/tracee"
)

// thread ties a thread id to its process for as long as the thread lives.
type thread struct {
	process *process
	checked time.Time
}

// trustID is how long a thread id is taken to mean the same thread. The kernel needs far
// longer to go through all ids.
const trustID = 10 * time.Millisecond

// processes learns of threads when they are first trapped. Nothing tells it of
// forks and exits.
type processes struct {
	mu       sync.Mutex
	threads  map[tracee.TID]thread
	threaded *process // the latest to have started a thread
	sweepAt  int
}

var self = tracee.TID(os.Getpid())

// of returns the process of a thread, or nil if that is gone or a stranger.
func (ps *processes) of(tid tracee.TID) *process {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	return ps.find(tid)
}

// has reports whether tid is one of p's threads now. Ids are used again, but a
// descriptor of the /proc directory stays with its process.
func (p *process) has(tid tracee.TID) bool {
	return p != nil && p.dir >= 0 && (tid == p.pid || p.pid.Owns(tid)) && unix.Faccessat(p.dir, "stat", unix.F_OK, 0) == nil
}

func (ps *processes) find(tid tracee.TID) *process {
	if len(ps.threads) >= ps.sweepAt {
		ps.sweep()
	}
	t, known := ps.threads[tid]
	switch {
	case known && time.Since(t.checked) < trustID:
		return t.process
	case known && t.process.has(tid):
	case ps.threaded.has(tid) && tid != ps.threaded.pid:
		ps.drop(tid)
		t.process = ps.threaded
	default:
		ps.drop(tid)
		if t.process = ps.meet(tid); t.process == nil {
			return nil
		}
	}
	ps.threads[tid] = thread{t.process, time.Now()}
	return t.process
}

// meet registers a thread at its first trap, with what /proc says of it.
func (ps *processes) meet(tid tracee.TID) *process {
	if tid == self || tid <= 1 {
		return nil
	}
	status, err := tid.Status()
	if err != nil {
		return nil
	}
	if status.Process != tid {
		ps.threaded = ps.find(status.Process)
		return ps.threaded
	}
	p := &process{pid: tid}
	if p.dir, err = unix.Open(tid.Path(""), unix.O_PATH|unix.O_CLOEXEC, 0); err != nil {
		return nil
	}
	if parent := ps.find(status.Parent); parent != nil {
		parent.change(func() {
			if p.inherited = parent.inherited; parent.forChild != nil {
				p.recording = parent.forChild
			}
			if parent.hosts != nil {
				parent.adopt(p)
			}
		})
	}
	return p
}

func (ps *processes) drop(tid tracee.TID) {
	if t, ok := ps.threads[tid]; ok && t.process.pid == tid {
		_ = unix.Close(t.process.dir)
		t.process.dir = -1
	}
	delete(ps.threads, tid)
}

func (ps *processes) sweep() {
	if ps.threads == nil {
		ps.threads = map[tracee.TID]thread{}
	}
	for tid, t := range ps.threads {
		if !t.process.has(tid) {
			ps.drop(tid)
		}
	}
	ps.sweepAt = 2*len(ps.threads) + 16
}

// all returns the processes that are known, some of which may have ended.
func (ps *processes) all() (list []*process) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	for tid, t := range ps.threads {
		if t.process.pid == tid {
			list = append(list, t.process)
		}
	}
	return list
}
