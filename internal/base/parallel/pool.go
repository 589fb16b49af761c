// Package parallel spreads a recursive walk over a bounded number of goroutines,
// and stops it at the first error.
package parallel

import (
	"context"
	"runtime"
	"sync"
	"sync/atomic"
)

// Pool is one walk. Its methods are safe for concurrent use.
type Pool struct {
	ctx   context.Context
	stop  context.CancelCauseFunc
	slots chan struct{}
}

// New starts a walk. Call Stop when done with it.
func New(ctx context.Context) *Pool {
	// More goroutines than processors, because some wait for the disk and
	// some for their subdirectories.
	c := &Pool{slots: make(chan struct{}, 4*runtime.GOMAXPROCS(0))}
	c.ctx, c.stop = context.WithCancelCause(ctx)
	return c
}

// Stop ends the walk, with err as the reason unless there is one already.
func (c *Pool) Stop(err error) { c.stop(err) }

// Each calls do for 0 to n-1, and returns the walk's first error. do may call Each. Further
// goroutines join as they become free, so that one huge directory does not end up with a
// single goroutine.
func (c *Pool) Each(n int, do func(i int) error) error {
	var next atomic.Int64
	var wg sync.WaitGroup
	share := min(1+n/64, 32)
	var work func(hiring bool)
	work = func(hiring bool) {
		for c.ctx.Err() == nil {
			end := int(next.Add(int64(share)))
			if hiring && end+share < n && c.hire() {
				wg.Go(func() {
					work(false)
					<-c.slots
				})
			}
			for i := end - share; i < min(end, n); i++ {
				if err := do(i); err != nil {
					c.stop(err)
					return
				}
			}
			if end >= n {
				return
			}
		}
	}
	work(true)
	wg.Wait()
	return context.Cause(c.ctx)
}

func (c *Pool) hire() bool {
	select {
	case c.slots <- struct{}{}:
		return true
	default:
		return false
	}
}
