package supervisor

import (
	"errors"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/run/seccomp"
	"github.com/vrift/vrift/internal/run/tracee"
)

// A call that the supervisor performs must happen once, and its caller must get the
// result. Where a signal can take the caller away, a handler therefore stops before its
// first effect. The caller is put under a tracee.Shield, which makes it repeat the call,
// and the handler runs again from the start. Calls that the kernel performs need none.

// commit precedes the first effect of a call. A handler returns its error at once.
func (t *trap) commit() error {
	t.unsettled = t.s.wait == seccomp.Racy
	return t.hold()
}

// hold is commit for a call that may be performed twice.
func (t *trap) hold() error {
	switch {
	case t.s.wait != seccomp.Interruptible || t.shield != nil:
		return nil
	case !t.exposed:
		go t.protect()
	case t.s.listener.Waiting(t.ID):
		return nil
	default:
		return unix.EINTR // for nobody
	}
	return errLater
}

// write puts a result in the caller's memory, which it may use otherwise once it has left the call.
func (t *trap) write(address uint64, data []byte) error {
	if err := t.hold(); err != nil {
		return err
	}
	return t.thread.Write(address, data)
}

func (t *trap) trapped() tracee.Call {
	return tracee.Call{Thread: t.thread, Process: t.process.pid, Waiting: func() bool { return t.s.listener.Waiting(t.ID) }}
}

func (t *trap) protect() {
	s := &shield{Source: t.s.listener, first: t.Notification, abandon: make(chan struct{})}
	s.changed.L = &s.mu
	err := t.s.reaper.Protect(tracee.Shield{
		Call: t.trapped(), Abandon: s.abandon,
		Raised: func() { t.s.shields.Store(t.thread, s) },
		Lowered: func() {
			t.s.shields.CompareAndDelete(t.thread, s)
			s.change(func() { s.lowered = true })
		},
	})
	if err != nil {
		(&trap{Notification: t.Notification, s: t.s, call: t.call, exposed: true}).handle()
	} else {
		t.s.listener.Return(t.ID, 0, unix.EINTR) // nobody waits for this, but a relay does
	}
}

// serve answers one trapped call.
func (s *session) serve(n seccomp.Notification) {
	t := &trap{Notification: n, s: s, call: calls[n.Number]}
	found, _ := s.shields.Load(tracee.TID(n.Thread))
	switch sh, _ := found.(*shield); {
	case sh == nil:
		t.handle()
	case !s.listener.Waiting(n.ID): // it may be an earlier call's
		s.listener.Return(n.ID, 0, unix.EINTR)
	case n.Address != sh.first.Address || n.Args != sh.first.Args: // another thread has taken the id, by an exec
		s.shields.CompareAndDelete(tracee.TID(n.Thread), sh)
		t.handle()
	case sh.arrive(n.ID):
		t.shield = sh
		t.handle()
	}
}

// source returns where the call is answered.
func (t *trap) source() seccomp.Source {
	if t.shield != nil {
		return t.shield
	}
	return t.s.listener
}

// shield is the seccomp.Source of one protected call. It joins the notifications of
// the call's repetitions into one, so its methods ignore their ids.
type shield struct {
	seccomp.Source
	first   seccomp.Notification
	abandon chan struct{}

	mu      sync.Mutex
	changed sync.Cond
	id      uint64 // the latest notification; ids count up
	arrived bool
	lowered bool
	answer  func(id uint64) // is repeated, since an interruption can lose it without a sign
}

func (s *shield) change(edit func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	edit()
	s.changed.Broadcast()
}

// arrive takes a notification, and reports whether it is the first.
func (s *shield) arrive(id uint64) (first bool) {
	s.change(func() {
		if first = !s.arrived; first || int64(id-s.id) > 0 {
			s.id, s.arrived = id, true
		}
		if s.answer != nil {
			s.answer(id)
		}
	})
	return first
}

func (s *shield) end(answer func(id uint64)) {
	s.change(func() {
		s.answer = answer
		answer(s.id)
	})
}

// Return implements seccomp.Source.
func (s *shield) Return(_ uint64, value int64, errno unix.Errno) {
	s.end(func(id uint64) { s.Source.Return(id, value, errno) })
}

// Continue implements seccomp.Source.
func (s *shield) Continue(uint64) {
	s.end(s.Source.Continue)
	close(s.abandon)
}

// Waiting implements seccomp.Source.
func (s *shield) Waiting(uint64) (waiting bool) {
	s.change(func() { waiting = !s.lowered })
	return waiting
}

// Give implements seccomp.Source.
func (s *shield) Give(_ uint64, fd, at int, closeOnExec bool) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for {
		id := s.id
		n, err := s.Source.Give(id, fd, at, closeOnExec)
		if s.lowered || !errors.Is(err, unix.ENOENT) && !errors.Is(err, unix.ESRCH) {
			return n, err
		}
		for s.id == id && !s.lowered {
			s.changed.Wait()
		}
	}
}
