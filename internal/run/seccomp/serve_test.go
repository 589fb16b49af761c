package seccomp

import (
	"io"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// queue is a Source of the calls that a test sends it.
type queue struct {
	Source
	calls chan Notification
}

func (q queue) Receive(n *Notification) error {
	var open bool
	if *n, open = <-q.calls; !open {
		return io.EOF
	}
	return nil
}

// The blocked handlers stand for calls that wait for a lock, and the last call for its holder's.
func TestACallIsServedBehindBlockedOnes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const blocked = 3
		q, unlocked := queue{calls: make(chan Notification, blocked+1)}, make(chan struct{})
		var served atomic.Int32
		Serve(q, 1, func(n Notification) {
			if n.ID < blocked {
				<-unlocked
			}
			served.Add(1)
		})
		for id := range uint64(blocked + 1) {
			q.calls <- Notification{ID: id}
		}
		time.Sleep(time.Second) // on the test's own clock
		if got := served.Load(); got != 1 {
			t.Errorf("%d calls were served, want the last one", got)
		}
		close(unlocked)
		close(q.calls)
		synctest.Wait()
	})
}
