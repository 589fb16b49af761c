package supervisor

import (
	"errors"
	"path"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/vfs/observe"
	"github.com/vrift/vrift/internal/vfs/ops"
	"github.com/vrift/vrift/internal/vfs/resolve"
)

// No process can execute a program for another. So an exec that needs vrift,
// because the program is virtual or cached, becomes an exec of the
// trampoline, which asks what to do; see trampoline.go. The shim makes that
// change itself. Other callers have it made for them, under ptrace.

func (t *trap) execve() (int64, error) {
	return t.exec(t.path(cwd, 0, follow), 1, t.Args[3] == resolve.CanReroute)
}

func (t *trap) execveat() (int64, error) { return t.exec(t.changePath(4), 2, false) }

// route reports whether executing a path needs the trampoline.
func (t *trap) route(p ops.Path) (img image, needed bool, err error) {
	img, err = t.inspectImage(p, t.recording != nil)
	if needed = !img.native; err == nil && !needed {
		needed = t.wanted(p)
	}
	if needed {
		if refusal := t.foresee(img); refusal != nil {
			t.blind("the kernel refused to execute " + p.Name)
			err = refusal
		}
	}
	if err != nil {
		t.observe(observe.Permit, unix.X_OK, p)
		for _, interpreter := range img.loads[min(1, len(img.loads)):] {
			t.observe(observe.Permit, unix.X_OK, ops.Abs(interpreter, true))
		}
		return img, false, either(img.native, errNative, err)
	}
	return img, needed, nil
}

// wanted reports whether the cache is to be asked about executing a path. It has been
// about a recorded command itself.
func (t *trap) wanted(p ops.Path) bool {
	return (t.recording == nil || t.recording.launched.Load() && t.recording.Nests()) && t.s.cache.Wants(t.absolute(p))
}

// exec handles an exec whose arguments are at the argument argv, and whose
// environment is at the next.
func (t *trap) exec(p ops.Path, argv int, canReroute bool) (int64, error) {
	if t.unreadable != nil {
		t.observe(observe.Permit, unix.X_OK, p)
		return 0, errNative
	}
	if p.Name == t.s.parts.trampoline {
		return t.execTrampoline(argv)
	}
	img, needed, err := t.route(p)
	switch {
	case err != nil:
		return 0, err
	case needed && t.faultyList(argv):
		return 0, unix.EFAULT // before the shim reads it
	case needed && canReroute && !t.s.parts.upgraded():
		t.process.executes(program{}, "")
		return 0, unix.Errno(resolve.ErrReroute)
	case !needed:
		return t.execNatively(p, img, argv)
	}
	// The trampoline has neither the caller's descriptor nor, by then, its name for it.
	name := either(p.FD == unix.AT_FDCWD && p.Name != "", p.Name, t.absolute(p))
	return t.later(func() (int64, error) {
		t.process.executes(program{}, "")
		t.process.change(func() { t.process.pending = name })
		err := t.redirectToTrampoline(argv)
		switch {
		case err == nil:
			return 0, errLater
		case !img.native:
			return 0, t.untraceable(name, err)
		}
		return t.execNatively(p, img, argv) // the program runs, only uncached
	})
}

// faultyList reports whether the argument i is a list of strings that cannot be read.
func (t *trap) faultyList(i int) bool {
	_, _, err := t.thread.Strings(t.Args[i])
	return errors.Is(err, unix.EFAULT)
}

func (t *trap) execNatively(p ops.Path, img image, argv int) (int64, error) {
	if img.setID && unix.Geteuid() != 0 {
		t.s.note(path.Base(p.Name) + " cannot gain privileges under `vrift run`; if it needs them, run it outside")
	}
	if t.recording != nil {
		args, _, err := t.thread.Strings(t.Args[argv])
		env, _, failed := t.thread.Strings(t.Args[argv+1])
		if errors.Join(err, failed) != nil {
			return 0, errNative // with EFAULT
		}
		t.record(t.command(p, img, args, env), img)
	}
	t.process.executes(program{}, "")
	return 0, errNative
}

func (t *trap) command(p ops.Path, img image, args, env []string) observe.Command {
	return observe.Command{
		PID: int(t.process.pid), Path: t.absolute(p), Args: args, Env: env,
		Dir: t.absolute(ops.Path{FD: unix.AT_FDCWD}), Loads: img.loads,
	}
}

func (t *trap) record(c observe.Command, img image) {
	if img.foreign {
		t.blind(c.Path + " is not a readable program for this architecture")
	}
	t.recording.Exec(c)
}

// executes notes that p is about to become another program.
func (p *process) executes(promoted program, name string) {
	p.change(func() { p.shim, p.left, p.code, p.program, p.name = 0, false, nil, promoted, name })
}
