package tree

import (
	"context"
	"runtime"
	"slices"
	"sync"

	"github.com/vrift/vrift/internal/errcode"
)

// MaxDepth is how deep directories may nest: as deep as a path can reach.
const MaxDepth = 2048

// TooDeep is the code of a tree that nests deeper than MaxDepth.
const TooDeep errcode.Code = "too_deep"

func tooDeep(root string) error {
	return errcode.New(TooDeep, "%s nests directories more than %d deep, which is the limit", root, MaxDepth)
}

// crew spreads a recursive walk over a bounded number of goroutines, and stops
// it at the first error.
type crew struct {
	ctx   context.Context
	fail  context.CancelCauseFunc
	slots chan struct{}
}

func newCrew(ctx context.Context) *crew {
	// More goroutines than processors, because some wait for the disk and
	// some for their subdirectories.
	c := &crew{slots: make(chan struct{}, 4*runtime.GOMAXPROCS(0))}
	c.ctx, c.fail = context.WithCancelCause(ctx)
	return c
}

// each calls do for every entry, and returns the crew's first error.
func (c *crew) each(entries []Entry, do func(e *Entry) error) error {
	const share = 16
	work := func(part []Entry) {
		for i := 0; i < len(part) && c.ctx.Err() == nil; i++ {
			if err := do(&part[i]); err != nil {
				c.fail(err)
			}
		}
	}
	var wg sync.WaitGroup
	left := len(entries)
	for part := range slices.Chunk(entries, share) {
		if left -= len(part); left > 0 && c.hire() {
			wg.Go(func() {
				work(part)
				<-c.slots
			})
		} else {
			work(part)
		}
	}
	wg.Wait()
	return context.Cause(c.ctx)
}

func (c *crew) hire() bool {
	select {
	case c.slots <- struct{}{}:
		return true
	default:
		return false
	}
}
