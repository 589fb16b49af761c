package supervisor

import (
	"os"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/run/tracee"
	"github.com/vrift/vrift/internal/store/home"
)

// parts are the installed files that a run's processes load. An upgrade may replace them at
// any time. A shim of another protocol turns itself off and leaves everything to the
// supervisor, but there is no doing without the trampoline, so the run holds on to the one
// that it started with.
type parts struct {
	shim, trampoline string
	held             int
	identity         unix.Stat_t
}

func openParts() (p parts, err error) {
	if p.shim, err = home.Part(home.Shim); err != nil {
		return p, err
	}
	if p.trampoline, err = home.Part(home.Trampoline); err != nil {
		return p, err
	}
	if p.held, err = unix.Open(p.trampoline, unix.O_PATH|unix.O_CLOEXEC, 0); err == nil {
		err = unix.Fstat(p.held, &p.identity)
	}
	return p, os.NewSyscallError("open "+p.trampoline, err)
}

// upgraded reports whether the trampoline's path no longer leads to the run's own.
func (p *parts) upgraded() bool {
	var now unix.Stat_t
	return unix.Stat(p.trampoline, &now) != nil || now.Dev != p.identity.Dev || now.Ino != p.identity.Ino
}

// uninstalled reports whether the shim is gone. The loader then adds a complaint
// to every program's output, which a build may take for the program's own.
func (p *parts) uninstalled() bool { return unix.Access(p.shim, unix.F_OK) != nil }

// ownTrampoline returns a path to the run's trampoline that fits a redirected call.
func (p *parts) ownTrampoline() string {
	if len(p.trampoline) > tracee.MaxRedirectPath || p.upgraded() {
		return ownLink(p.held)
	}
	return p.trampoline
}

// execTrampoline handles an exec of the trampoline's path.
func (t *trap) execTrampoline(argv int) (int64, error) {
	t.process.executes(program{}, "")
	if !t.s.parts.upgraded() {
		return 0, errNative
	}
	return t.later(func() (int64, error) {
		if err := t.redirectToTrampoline(argv); err != nil {
			return 0, t.untraceable(t.s.parts.trampoline+", which was replaced during this run,", err)
		}
		return 0, errLater
	})
}

func (t *trap) redirectToTrampoline(argv int) error {
	return t.redirect(unix.SYS_EXECVE, 0, t.s.parts.ownTrampoline(), 0, t.Args[argv], t.Args[argv+1])
}
