package daemon

import (
	"context"
	"errors"
	"io"
	"log"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/store/home"
)

// pace holds the daemon's delays.
type pace struct {
	settle  time.Duration // how long a file rests before it is promoted
	backOff time.Duration // the longest pause before files are tried again
	linger  time.Duration // how long an unused volume stays open
	idle    time.Duration // how long the daemon stays without work
}

// A second's rest spares the store most temporary files of a build.
var usualPace = pace{settle: time.Second, backOff: 30 * time.Second, linger: 5 * time.Second, idle: 2 * time.Minute}

// Serve is the daemon of the home at dir. It returns when it is idle, stopped
// or upgraded, when the home is gone, or at once if another daemon runs.
// After each promotion it calls chore, for other work that a run has put off.
func Serve(ctx context.Context, dir string, chore func(*cas.Store) error) error {
	p := placeOf(home.Home{Dir: dir})
	return serve(ctx, p, usualPace, p.announcement(), chore)
}

func serve(ctx context.Context, p place, pace pace, started func(), chore func(*cas.Store) error) error {
	lock, err := os.OpenFile(p.lock(), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	defer lock.Close()
	// The holder may be on its way out, and then this daemon is needed.
	locked := false
	poll(func() bool {
		locked = unix.FcntlFlock(lock.Fd(), unix.F_SETLK, &unix.Flock_t{Type: unix.F_WRLCK}) == nil
		if !locked && p.outdated("/proc/self/exe") {
			_ = p.tell(message{op: opStop})
			return false
		}
		return locked || p.tell(message{op: opPing}) == nil
	})
	if !locked {
		return nil
	}
	started()
	s := &server{place: p, promoter: newPromoter(p, pace)}
	s.promoter.chore = chore
	defer s.promoter.close()
	ctx, s.stop = context.WithCancel(ctx)
	defer s.stop()
	for {
		// Clients mark their work before they connect. So work that the closing
		// socket dropped shows here, and later clients start a new daemon.
		if err := s.runUntilIdle(ctx); err != nil || ctx.Err() != nil || len(p.marked()) == 0 {
			return err
		}
	}
}

type server struct {
	place    place
	promoter *promoter
	stop     context.CancelFunc
}

func (s *server) runUntilIdle(ctx context.Context) error {
	l, err := s.place.listen()
	if err != nil {
		return err
	}
	defer l.Close()
	go s.acceptAll(l)
	for _, m := range s.place.marked() {
		s.promoter.notify(m)
	}
	program, _ := os.Executable()
	displaced := watchFiles(s.place.lock(), s.place.socket(), program)
	pace := s.promoter.pace
	for busy := time.Now(); time.Since(busy) < pace.idle; {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(pace.settle / 4):
		}
		if displaced() {
			s.stop()
		} else if s.promoter.round(ctx) {
			busy = time.Now()
		}
	}
	return nil
}

// watchFiles returns a function that reports whether any of the files has been
// removed or replaced since.
func watchFiles(paths ...string) func() bool {
	before := make([]os.FileInfo, len(paths))
	for i, path := range paths {
		before[i], _ = os.Stat(path)
	}
	return func() bool {
		for i, path := range paths {
			if now, err := os.Stat(path); err != nil || !os.SameFile(before[i], now) {
				return true
			}
		}
		return false
	}
}

func (s *server) acceptAll(l listener) {
	const maxClients = 64
	slots := make(chan struct{}, maxClients)
	for {
		fd, err := l.accept()
		if errors.Is(err, os.ErrClosed) {
			return
		}
		if err != nil {
			log.Print("accept: ", err)
			time.Sleep(time.Second)
			continue
		}
		slots <- struct{}{}
		go func() {
			if err := s.answer(fd); err != nil && !errors.Is(err, io.EOF) && !nobodyListens(err) {
				log.Print("refused a client: ", err)
			}
			<-slots
		}()
	}
}

func (s *server) answer(fd int) error {
	c, err := newConn(fd, os.Geteuid())
	if err != nil {
		return err
	}
	defer c.Close()
	m, err := c.receive()
	switch {
	case m.op == opStop, errcode.Of(err) == errcode.NewerFormat: // make way for the newer release
		s.stop()
	case m.op == opNotify:
		s.promoter.notify(m)
	case m.op == opPing:
		return c.send(s.promoter.report())
	}
	return err
}
