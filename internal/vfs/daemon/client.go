package daemon

import (
	"errors"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/store/home"
)

// Unavailable is the code of a daemon that does not start, answer or stop.
const Unavailable errcode.Code = "daemon_unavailable"

// patience bounds the wait for a daemon to start or to end.
const patience = 5 * time.Second

// Notify says that files were closed in the workspace at root, and starts the
// daemon if none runs, or an older one. It never waits for the daemon.
func Notify(h home.Home, root string) error {
	p, m := placeOf(h), message{op: opNotify, root: root, store: h.CASRoot}
	marked := p.mark(m)
	switch err := p.tell(m); {
	case nobodyListens(err):
		return errors.Join(marked, launch(h))
	case errors.Is(err, unix.EAGAIN):
		return marked
	case err == nil && p.superseded():
		return launch(h)
	default:
		return err
	}
}

// Ensure returns once a daemon answers, and starts one if none runs.
func Ensure(h home.Home) error {
	p := placeOf(h)
	p.resume()
	_, err := p.ping()
	if nobodyListens(err) {
		if err = launch(h); err == nil {
			poll(func() bool {
				_, err = p.ping()
				return !nobodyListens(err)
			})
		}
	}
	if err != nil {
		return errcode.New(Unavailable, "the daemon does not answer: %w; see %s, or try `vrift daemon stop`", err, p.log())
	}
	return nil
}

// Stop ends the daemon, if one runs. It kills a daemon that does not leave when
// asked; the next one takes up its work.
func Stop(h home.Home) error {
	p := placeOf(h)
	p.resume()
	p.awaitStarting()
	pid, alive := p.holder()
	if !alive {
		return nil
	}
	gone := func() bool {
		now, alive := p.holder()
		return !alive || now != pid
	}
	if p.tell(message{op: opStop}) == nil && poll(gone) || gone() {
		return nil
	}
	if pid == 0 || unix.Kill(pid, unix.SIGKILL) != nil && !gone() || !poll(gone) {
		return errcode.New(Unavailable, "cannot stop the daemon of %s (process %d); stop it as the user, or in the container, that started it", h.Dir, pid)
	}
	return nil
}

// State describes the daemon of one home.
type State struct {
	Running    bool   `json:"running"`
	Responding bool   `json:"responding"`
	PID        int    `json:"pid"`        // 0 unless running
	Workspaces uint64 `json:"workspaces"` // those with work left
	Promoted   uint64 `json:"promoted"`   // files, since this daemon started
	Log        string `json:"log"`
}

// Status describes the daemon without starting it.
func Status(h home.Home) State {
	p := placeOf(h)
	p.awaitStarting()
	report, err := p.ping()
	if err != nil {
		report.workspaces = uint64(len(p.marked()))
	}
	s := State{Responding: err == nil, Workspaces: report.workspaces, Promoted: report.promoted, Log: p.log()}
	s.PID, s.Running = p.holder()
	return s
}

// resume continues the daemon, in case a signal has suspended it.
func (p place) resume() {
	if pid, _ := p.holder(); pid != 0 {
		_ = unix.Kill(pid, unix.SIGCONT)
	}
}

func (p place) tell(m message) error {
	c, err := p.dial()
	if err != nil {
		return err
	}
	defer c.Close()
	return c.send(m)
}

func (p place) ping() (message, error) {
	c, err := p.dial()
	if err != nil {
		return message{}, err
	}
	defer c.Close()
	if err := c.send(message{op: opPing}); err != nil {
		return message{}, err
	}
	return c.receive()
}

// poll reports whether done came true before patience ran out.
func poll(done func() bool) bool {
	for deadline := time.Now().Add(patience); !done(); time.Sleep(3 * time.Millisecond) {
		if time.Now().After(deadline) {
			return false
		}
	}
	return true
}
