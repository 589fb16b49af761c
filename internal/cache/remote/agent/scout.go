package agent

import (
	"context"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/cache/remote"
	"github.com/vrift/vrift/internal/cache/remote/remotecache"
)

const (
	// One key in listSpacing has a list of successors. The key decides which, so that all
	// machines agree without knowing what project they build.
	listSpacing = 4
	// entryLife is how long entries that were fetched ahead count as current.
	entryLife = 30 * time.Second
	// Outputs are fetched ahead for entries up to maxAheadBytes, a few at a time.
	maxAheadBytes = 64 << 20
	aheadAtOnce   = 3
)

func listsSuccessors(key cas.Digest) bool { return key[0]%listSpacing == 0 }

// scout fetches what a build is about to ask for. A build knows its next command only once
// the last has ended, so each would otherwise wait two round trips. A run that uploads
// leaves lists of the keys that it asked for next, and later runs fetch those ahead.
type scout struct {
	ctx     context.Context
	cache   *remotecache.Cache
	timeout time.Duration
	turns   chan struct{}
	running sync.WaitGroup // the downloads

	mu        sync.Mutex
	asked     map[cas.Digest]bool // by the build
	order     []cas.Digest        // the same keys
	uploaded  map[cas.Digest]bool
	adopted   int
	lookUps   map[cas.Digest]*future[[]remote.Candidate] // started ahead
	downloads map[cas.Digest]*future[struct{}]           // by entry; under way or done
}

func newScout(ctx context.Context, d *remotecache.Cache, timeout time.Duration) *scout {
	return &scout{
		ctx: ctx, cache: d, timeout: timeout, turns: make(chan struct{}, aheadAtOnce),
		asked: map[cas.Digest]bool{}, uploaded: map[cas.Digest]bool{},
		lookUps: map[cas.Digest]*future[[]remote.Candidate]{}, downloads: map[cas.Digest]*future[struct{}]{},
	}
}

// future is the result of a request that several may wait for.
type future[T any] struct {
	done  chan struct{}
	value T
	err   error
}

func newFuture[T any]() *future[T] { return &future[T]{done: make(chan struct{})} }

func (f *future[T]) wait(ctx context.Context) (value T, err error) {
	select {
	case <-f.done:
		return f.value, f.err
	case <-ctx.Done():
		return value, ctx.Err()
	}
}

func (f *future[T]) failed() bool {
	select {
	case <-f.done:
		return f.err != nil
	default:
		return false
	}
}

// entries answers the build's look-up of a key.
func (s *scout) entries(ctx context.Context, key cas.Digest) (candidates []remote.Candidate, err error) {
	s.mu.Lock()
	ahead, first := s.lookUps[key], !s.asked[key]
	delete(s.lookUps, key)
	if s.asked[key] = true; first {
		s.order = append(s.order, key)
	}
	s.mu.Unlock()
	if ahead != nil {
		candidates, _ = ahead.wait(ctx)
	}
	if len(candidates) == 0 {
		candidates, err = s.cache.Entries(ctx, key)
	}
	if first && len(candidates) > 0 && listsSuccessors(key) {
		go s.follow(key)
	}
	return candidates, err
}

func (s *scout) follow(from cas.Digest) {
	ctx, cancel := context.WithTimeout(s.ctx, 2*s.timeout)
	defer cancel()
	successors := s.cache.Successors(ctx, from)
	var keys []cas.Digest
	var results []*future[[]remote.Candidate]
	s.mu.Lock()
	for _, key := range successors {
		if s.asked[key] || s.lookUps[key] != nil {
			continue
		}
		f := newFuture[[]remote.Candidate]()
		s.lookUps[key], keys, results = f, append(keys, key), append(results, f)
		go func() {
			defer close(f.done)
			f.value, f.err = s.cache.Entries(ctx, key)
		}()
		time.AfterFunc(entryLife, func() {
			s.mu.Lock()
			defer s.mu.Unlock()
			delete(s.lookUps, key)
		})
	}
	s.mu.Unlock()
	for i, f := range results {
		<-f.done
		if len(f.value) > 0 {
			s.downloadAhead(keys[i], f.value[0])
		}
	}
}

// downloadAhead bets that the newest entry will match, as long as most have.
func (s *scout) downloadAhead(key cas.Digest, c remote.Candidate) {
	e := entry.Decode(c.Entry)
	if e == nil || e.Bytes() > maxAheadBytes || slices.ContainsFunc(e.Outputs, func(o entry.Output) bool { return o.Size < 0 || o.Size > maxAheadBytes }) {
		return
	}
	s.turns <- struct{}{}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.asked[key] || 2*s.adopted < len(s.order) {
		<-s.turns
		return
	}
	f := s.download(c, e)
	go func() {
		<-f.done
		<-s.turns
	}()
}

// download starts to put an entry in the store, unless that is under way or done. Call it with mu held.
func (s *scout) download(c remote.Candidate, e *entry.Entry) *future[struct{}] {
	d := cas.Sum(c.Entry)
	if f := s.downloads[d]; f != nil && !f.failed() {
		return f
	}
	f := newFuture[struct{}]()
	s.downloads[d] = f
	s.running.Go(func() {
		ctx, cancel := context.WithTimeout(s.ctx, s.timeout+worth(e))
		defer cancel()
		defer close(f.done)
		if f.err = s.cache.Adopt(ctx, c, e); f.err != nil && ctx.Err() != nil {
			f.err = ctx.Err()
		}
	})
	return f
}

// adopt answers the build's request for an entry.
func (s *scout) adopt(ctx context.Context, c remote.Candidate, e *entry.Entry) error {
	s.mu.Lock()
	f := s.download(c, e)
	s.mu.Unlock()
	_, err := f.wait(ctx)
	s.mu.Lock()
	defer s.mu.Unlock()
	// If it is wanted again, the local copy has been damaged.
	if delete(s.downloads, cas.Sum(c.Entry)); err == nil {
		s.adopted++
	}
	return err
}

func (s *scout) noteUpload(key cas.Digest) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.uploaded[key] = true
}

// writeSuccessors uploads the order in which this run looked up keys, in the lists of
// successors that have something new.
func (s *scout) writeSuccessors() {
	ctx, cancel := context.WithTimeout(s.ctx, s.timeout)
	defer cancel()
	g, ctx := errgroup.WithContext(ctx)
	s.mu.Lock()
	for i, key := range s.order {
		next := s.order[i+1 : min(i+1+remotecache.MaxSuccessors, len(s.order))]
		if listsSuccessors(key) && slices.ContainsFunc(next, func(k cas.Digest) bool { return s.uploaded[k] }) {
			g.Go(func() error { return s.cache.SetSuccessors(ctx, key, next) })
		}
	}
	s.mu.Unlock()
	_ = g.Wait() // they are only hints
}

// wait returns once the cancelled downloads have removed their temporary files.
func (s *scout) wait() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.running.Wait()
}
