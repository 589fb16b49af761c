package spawn

import (
	"runtime"
	"sync/atomic"
	"testing"
	"time"
)

func TestForkWaitsForAHoldWithoutStoppingOthers(t *testing.T) {
	var released atomic.Bool
	began := time.Now()
	Hold()
	go func() {
		for waiting.Load() == 0 && time.Since(began) < patience {
			runtime.Gosched()
		}
		Hold()
		Release()
		released.Store(true)
		Release()
	}()
	if after, _ := pass(func() (bool, error) { return released.Load(), nil }); !after && time.Since(began) < patience {
		t.Error("the fork did not wait")
	}
}

func TestForkGivesUpWaiting(t *testing.T) {
	Hold()
	defer Release()
	if started, _ := pass(func() (bool, error) { return true, nil }); !started {
		t.Error("the child was not started")
	}
}
