package transport

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"time"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/cache/remote"
)

const (
	// attempts is the number of quick tries for a request that fails.
	attempts = 3
	// A request that is told to slow down pauses up to busyPauses times, each twice
	// as long as the last up to maxBusyPause, and up to half as long again by
	// chance. That makes 15 to 23 seconds.
	busyPauses     = 9
	firstBusyPause = 100 * time.Millisecond
	maxBusyPause   = 3 * time.Second
)

// ErrTimeout marks a request that ran out of time.
var ErrTimeout = errors.New("no answer in time")

// busyError is a server's request to slow down. The server has done nothing, so
// even a conditional write may be repeated.
type busyError struct {
	method     string
	status     int
	retryAfter time.Duration // the pause that the server asks for, if any
}

func (e *busyError) Error() string {
	return fmt.Sprintf("it keeps answering %s with %d %s; it is overloaded, or limits the rate of requests",
		e.method, e.status, http.StatusText(e.status))
}

// IsBusy reports whether a request failed because the server kept telling it to slow down.
func IsBusy(err error) bool {
	return errors.As(err, new(*busyError))
}

// try repeats a request that failed in a way that may pass. One that timed out
// has had its share of time. A request keeps its slot while it pauses, so a busy
// server gets fewer new requests too.
func (s *Server) try(ctx context.Context, slots chan struct{}, tries int, request func(context.Context) error) error {
	select {
	case slots <- struct{}{}:
		defer func() { <-slots }()
	case <-ctx.Done():
		return errcode.New(remote.Unavailable, "%w", ctx.Err())
	}
	ctx, cancel := context.WithTimeout(ctx, s.limit)
	defer cancel()
	quickPause, pauses := 25*time.Millisecond, 0
	for {
		err := request(ctx)
		if busy, ok := errors.AsType[*busyError](err); ok {
			s.answered.Store(new(time.Now()))
			pause := min(firstBusyPause<<pauses, maxBusyPause)
			if pauses++; pauses > busyPauses || !sleep(ctx, max(pause+rand.N(pause/2), busy.retryAfter)) {
				return unavailable(err)
			}
			continue
		}
		if code := errcode.Of(err); err == nil || code != errcode.Internal && code != remote.Unavailable {
			s.answered.Store(new(time.Now()))
			s.served.Store(true)
			return err
		}
		if tries--; tries == 0 || !sleep(ctx, quickPause) {
			return unavailable(err)
		}
		quickPause *= 4
	}
}

// sleep reports whether ctx lasts through a pause. If its deadline is too near
// for that, sleep returns at once.
func sleep(ctx context.Context, pause time.Duration) bool {
	if deadline, ok := ctx.Deadline(); ok && time.Until(deadline) < pause {
		return false
	}
	select {
	case <-time.After(pause):
		return true
	case <-ctx.Done():
		return false
	}
}

func unavailable(err error) error {
	if errors.Is(err, context.DeadlineExceeded) {
		return errcode.New(remote.Unavailable, "%w", ErrTimeout)
	}
	// The URL adds nothing, and that of a redirect may be signed.
	if failed, ok := errors.AsType[*url.Error](err); ok {
		err = failed.Err
	}
	return errcode.New(remote.Unavailable, "%w", err)
}
