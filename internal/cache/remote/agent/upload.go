package agent

import (
	"errors"
	"time"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/cache/remote"
	"github.com/vrift/vrift/internal/cache/remote/remotecache"
)

const (
	// gathering is how long an entry waits for others of its key, unless the run
	// ends first. Waiting for the end alone would share nothing of a run that is
	// killed, or that lasts all day.
	gathering = 10 * time.Second
	// writeSpacing is the least time between two writes to a key that R2 takes.
	writeSpacing = time.Second
)

// batch is the entries of one key whose outputs are uploaded, and which one write
// will list.
type batch struct {
	staged  []remote.Candidate
	closed  bool          // it takes no more entries
	done    chan struct{} // closed once written is set
	written time.Time
}

// offer has a stored entry uploaded in the background: its outputs now, and the
// entry itself in a batch.
func (s *sharer) offer(d cas.Digest) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.offered[d] || s.settings.ReadOnly {
		return
	}
	s.offered[d] = true
	s.staging++
	if s.pending++; s.pending == 1 {
		s.idle = make(chan struct{})
	}
	go s.stage(d)
}

func (s *sharer) stage(d cas.Digest) {
	var key cas.Digest
	var unlisted *remote.Candidate
	var sent bool
	err := s.inTurn(func() (err error) {
		data, _ := s.store.ReadAll(d)
		if e := entry.Decode(data); e != nil { // nil if a collection has removed it
			key = cas.Digest(e.Key)
			unlisted, sent, err = s.cache.Stage(s.ctx, e)
		}
		return err
	})
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.staging--; unlisted == nil {
		s.settle(d, sent, err)
		return
	}
	b := s.batches[key]
	if previous := b; b == nil || b.closed {
		b = &batch{done: make(chan struct{})}
		s.batches[key] = b
		go s.list(key, b, previous, s.hurry)
	}
	b.staged = append(b.staged, *unlisted)
}

// list writes a batch when it is due, and well after its key's previous batch.
func (s *sharer) list(key cas.Digest, b, previous *batch, hurry <-chan struct{}) {
	select {
	case <-time.After(gathering):
	case <-hurry:
	case <-s.ctx.Done():
	}
	if previous != nil {
		<-previous.done
		time.Sleep(time.Until(previous.written.Add(writeSpacing)))
	}
	s.mu.Lock()
	staged := b.staged
	b.staged, b.closed = nil, true
	s.mu.Unlock()
	err := s.inTurn(func() error { return s.cache.List(s.ctx, key, staged) })
	b.written = time.Now()
	if close(b.done); err == nil {
		s.scout.noteUpload(key)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, c := range staged {
		s.settle(cas.Sum(c.Entry), err == nil, err)
	}
}

// inTurn runs an upload once there is room for it, unless uploads are resting.
func (s *sharer) inTurn(upload func() error) error {
	s.turns <- struct{}{}
	defer func() { <-s.turns }()
	s.mu.Lock()
	resting := time.Now().Before(s.noWrites)
	s.mu.Unlock()
	if resting {
		return errResting
	}
	return upload()
}

// settle records how the upload of the entry d has ended. Call it with mu held.
func (s *sharer) settle(d cas.Digest, uploaded bool, err error) {
	switch code := errcode.Of(err); {
	case uploaded:
		s.uploaded++
	case err == nil || errors.Is(err, remotecache.ErrLost): // as after a gc
	case errors.Is(err, errResting):
		delete(s.offered, d)
	case code == remote.Unavailable || code == remote.Denied:
		s.complain(err, &s.noWrites)
	default:
		s.complain(err)
	}
	if s.pending--; s.pending == 0 {
		close(s.idle)
	}
}
