package seccomp

import (
	"sync/atomic"
	"time"
)

// stallLimit is how long trapped calls wait behind one whose handler is blocked.
const stallLimit = 5 * time.Millisecond

type pool struct {
	listener Source
	handle   func(Notification)

	idle     atomic.Int32
	received atomic.Uint64
	watching atomic.Bool
}

// Serve starts that many threads which receive calls and handle them. Handing
// each call to another thread would double its cost, so a handler that blocks
// holds up its thread. It may be waiting for a lock whose holder is itself in a
// trapped call, so when all are blocked, a spare thread takes over.
func Serve(l Source, threads int, handle func(Notification)) {
	p := &pool{listener: l, handle: handle}
	for range threads {
		go p.work(false)
	}
}

func (p *pool) work(spare bool) {
	for {
		var n Notification
		p.idle.Add(1)
		if p.listener.Receive(&n) != nil {
			return
		}
		p.received.Add(1)
		if p.idle.Add(-1) == 0 && p.watching.CompareAndSwap(false, true) {
			go p.watch()
		}
		if p.handle(n); spare && p.idle.Load() > 0 {
			return
		}
	}
}

// watch starts a spare thread whenever all are blocked. It runs while calls keep coming.
func (p *pool) watch() {
	for {
		before := p.received.Load()
		time.Sleep(stallLimit)
		if p.received.Load() != before {
			continue
		}
		if p.idle.Load() == 0 {
			go p.work(true)
			continue
		}
		// A call that came just now started no new watcher, so this one may have to stay.
		if p.watching.Store(false); p.idle.Load() > 0 || !p.watching.CompareAndSwap(false, true) {
			return
		}
	}
}
