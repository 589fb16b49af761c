package supervisor

import (
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/vfs/daemon"
	"github.com/vrift/vrift/internal/vfs/observe"
	"github.com/vrift/vrift/internal/vfs/resolve"
)

func (t *trap) isRequest() bool {
	return t.Number == unix.SYS_READLINKAT && t.int(0) == resolve.RequestFD
}

// repeatable are the requests that may be served twice, or after their caller has gone on.
var repeatable = []uint64{
	resolve.AskClosed, resolve.AskRealpath, resolve.AskRoute, resolve.AskGetenv, resolve.AskCalendar, resolve.AskPlugin, resolve.AskBlind,
}

// request serves the shim, the trampoline, or vrift itself; see protocol.h.
func (t *trap) request() (int64, error) {
	if !slices.Contains(repeatable, t.Args[1]) {
		if err := t.commit(); err != nil {
			return 0, err
		}
	}
	switch t.Args[1] {
	case resolve.AskHello:
		return t.hello()
	case resolve.AskClosed:
		t.s.changed()
		return 0, nil
	case resolve.AskShadow:
		copiedUp, err := t.s.fs.Materialize(t.Args[2], t.s.pin)
		if copiedUp {
			t.refreshDescriptors()
		}
		return 0, err
	case resolve.AskRealpath:
		return t.realpath(t.path(cwd, 2, follow), t.Args[4])
	case resolve.AskRoute:
		p := t.path(cwd, 2, follow)
		if t.unreadable != nil {
			return 0, unix.EFAULT
		}
		if _, needed, _ := t.route(p); needed {
			return 1, nil
		}
		return 0, nil // if the exec is to fail, it does so by itself
	case resolve.AskGetenv:
		if name := t.string(2, unix.PathMax); t.recording != nil {
			t.recording.Ask(observe.Question{About: observe.Variable, Subject: name, PID: int(t.process.pid)})
		}
		return 0, nil
	case resolve.AskCalendar:
		if t.recording != nil {
			t.recording.Ask(observe.Question{About: observe.Calendar, PID: int(t.process.pid)})
		}
		return 0, nil
	case resolve.AskPlugin:
		return t.pluginCall()
	case resolve.AskAccessLog:
		if t.recording == nil {
			return 0, unix.EINVAL
		}
		fd, err := t.recording.shareAccessLog()
		if err != nil {
			return 0, err
		}
		return t.give(fd, true)
	case resolve.AskBlind:
		t.blind("a file changed while it was being opened")
		return 0, nil
	case resolve.AskNext:
		return t.next()
	case resolve.AskFinish:
		return t.finish()
	}
	return t.ownRequest()
}

// ownRequest serves vrift's own commands within a run; see package runclient.
func (t *trap) ownRequest() (int64, error) {
	switch t.Args[1] {
	case resolve.AskRoot:
		return int64(len(t.s.spec.Root)), t.write(t.Args[2], []byte(t.s.spec.Root))
	case resolve.AskLeave:
		t.blind("it ran vrift")
		t.process.tellShim(resolve.ModeOffset, resolve.ModeOff)
		t.process.change(func() { t.process.left = true })
		return 0, nil
	case resolve.AskReturn:
		t.process.change(func() { t.process.left = false })
		t.process.tellShim(resolve.CwdUnknownOffset, 1)
		t.process.tellShim(resolve.ModeOffset, resolve.ModeUnknown)
		return 0, nil
	case resolve.AskDaemon:
		return t.later(func() (int64, error) { return 0, daemon.Ensure(t.s.spec.Home) })
	case resolve.AskEscape:
		return 0, unix.EPERM
	case resolve.AskNest:
		return t.host()
	case resolve.AskJoin:
		return t.join()
	}
	return 0, unix.EINVAL
}

func (t *trap) hello() (int64, error) {
	if _, outside := t.process.state(); outside {
		return 0, unix.EINVAL
	}
	h := resolve.Hello{Mode: resolve.ModeFast, Creds: t.s.fs.Self().Creds(), View: t.s.fs.View, Trampoline: t.s.parts.trampoline}
	switch {
	case t.recording != nil:
		h.Mode, h.Disguise, h.HasAccessLog = resolve.ModeRecorded, t.recording.shown(t.process.pid), !t.ownCreds
		t.recording.Shimmed(int(t.process.pid))
	case t.ownCreds:
		h.Mode = resolve.ModeTrapped
	}
	t.process.change(func() { h.Name, t.process.name, t.process.shim = t.process.name, "", t.Args[2] })
	offsets, pieces := h.Patches()
	return 0, t.thread.Patch(t.Args[2], offsets, pieces)
}
