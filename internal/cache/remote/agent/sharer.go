package agent

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/cache/remote"
	"github.com/vrift/vrift/internal/cache/remote/remotecache"
	"github.com/vrift/vrift/internal/cache/remote/transport"
)

const (
	// rest is how long a run leaves a failing remote alone before it tries again.
	rest = 5 * time.Minute
	// busyRest replaces rest for a remote that works, but has too much to do.
	busyRest = 30 * time.Second
	// sharers is the number of entries that are uploaded at once.
	sharers = 8
)

// sharer serves the process cache of one run. Whatever the remote does, it costs
// the run one warning and a bounded delay.
type sharer struct {
	ctx      context.Context
	settings remote.Settings
	server   *transport.Server
	cache    *remotecache.Cache
	store    *cas.Store
	scout    *scout
	turns    chan struct{}

	mu                sync.Mutex
	trouble           error // the first
	noReads, noWrites time.Time
	budget            budget
	offered           map[cas.Digest]bool
	batches           map[cas.Digest]*batch // the latest of each key
	pending, uploaded int                   // entries
	staging           int                   // those pending entries that are in no batch yet
	idle              chan struct{}         // closed when pending falls to zero
	hurry             chan struct{}         // closed to have the waiting batches written now
}

func newSharer(ctx context.Context, s remote.Settings, server *transport.Server, d *remotecache.Cache, store *cas.Store) *sharer {
	return &sharer{
		ctx: ctx, settings: s, server: server, cache: d, store: store, scout: newScout(ctx, d, s.Timeout),
		turns: make(chan struct{}, sharers), offered: map[cas.Digest]bool{},
		batches: map[cas.Digest]*batch{}, hurry: make(chan struct{}),
	}
}

// complain keeps the first error, and pauses the given activities. Call it with mu held.
func (s *sharer) complain(err error, activities ...*time.Time) {
	if s.trouble == nil && s.ctx.Err() == nil {
		s.trouble = err
	}
	pause := rest
	if transport.IsBusy(err) {
		pause = busyRest
	}
	for _, until := range activities {
		*until = time.Now().Add(pause)
	}
}

var errResting = errors.New("not in use")

// await runs a request that a process of the build waits for.
func (s *sharer) await(limit, saves time.Duration, request func(context.Context) error) error {
	began := time.Now()
	s.mu.Lock()
	if began.Before(s.noReads) {
		s.mu.Unlock()
		return errResting
	}
	s.budget.enter()
	s.mu.Unlock()

	ctx, cancel := context.WithTimeout(s.ctx, limit)
	defer cancel()
	err := request(ctx)

	s.mu.Lock()
	defer s.mu.Unlock()
	if s.budget.leave(time.Since(began)); err == nil {
		s.budget.earn(saves)
	}
	late := err != nil && (ctx.Err() != nil || errors.Is(err, context.DeadlineExceeded))
	switch code := errcode.Of(err); {
	case err == nil || code == errcode.NotFound: // outputs may have been evicted
	case transport.IsBusy(err): // look-ups go on while the budget lasts, and uploads can wait
		s.complain(err)
	case late && time.Since(s.server.Answered()) >= s.settings.Timeout:
		s.complain(fmt.Errorf("no answer within %v, so the build went on without it", limit.Round(time.Millisecond)), &s.noReads, &s.noWrites)
	case late: // the remote is alive, so look-ups go on while the budget lasts
	case code == remote.Unavailable || code == remote.Denied:
		s.complain(err, &s.noReads, &s.noWrites)
	default:
		s.complain(err)
	}
	if s.budget.lost() > 2*s.settings.Timeout {
		s.complain(errors.New("it cost more time than it saved, so the build went on without it"), &s.noReads)
		s.budget.forgive()
	}
	return err
}

func (s *sharer) lookUp(key cas.Digest) (candidates []remote.Candidate) {
	_ = s.await(s.settings.Timeout, 0, func(ctx context.Context) (err error) {
		candidates, err = s.scout.entries(ctx, key)
		return err
	})
	return candidates
}

func worth(e *entry.Entry) time.Duration { return min(max(e.Duration, 0), remote.MaxDownloadWait) }

// adopt downloads an entry's outputs, but gives up once running the command would have been
// quicker.
func (s *sharer) adopt(c remote.Candidate) error {
	e := entry.Decode(c.Entry)
	if e == nil {
		return errors.New("not an entry")
	}
	err := s.await(s.settings.Timeout+worth(e), worth(e), func(ctx context.Context) error { return s.scout.adopt(ctx, c, e) })
	if err == nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.offered[cas.Sum(c.Entry)] = true
	}
	return err
}

// flush waits for the uploads while the remote keeps answering.
func (s *sharer) flush() (uploaded int, trouble error) {
	began := time.Now()
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.pending > 0 && s.ctx.Err() == nil && time.Now().After(s.noWrites) {
		if s.staging == 0 {
			close(s.hurry)
			s.hurry = make(chan struct{})
		}
		// A remote that has answered before gets longer: a chunk takes its time on a slow link.
		// One that has only ever been busy gets that time once.
		heard, patience := began, s.settings.Timeout
		if answered := s.server.Answered(); !answered.IsZero() {
			if patience *= 5; answered.After(began) && s.server.Served() {
				heard = answered
			}
		}
		if time.Since(heard) > patience {
			s.complain(fmt.Errorf("no answer within %v, so some results were not uploaded", patience), &s.noWrites)
		} else if time.Since(began) > s.settings.FlushTimeout {
			s.complain(fmt.Errorf("some results were not uploaded within %v; VRIFT_REMOTE_FLUSH_TIMEOUT allows more", s.settings.FlushTimeout), &s.noWrites)
		}
		idle := s.idle
		s.mu.Unlock()
		select {
		case <-idle:
		case <-time.After(5 * time.Millisecond):
		}
		s.mu.Lock()
	}
	if s.uploaded > 0 && time.Now().After(s.noWrites) {
		s.scout.writeSuccessors()
	}
	return s.uploaded, s.trouble
}
