package supervisor

import (
	"errors"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/proc"
	"github.com/vrift/vrift/internal/base/spawn"
	"github.com/vrift/vrift/internal/run/seccomp"
	"github.com/vrift/vrift/internal/run/tracee"
	"github.com/vrift/vrift/internal/vfs/observe"
	"github.com/vrift/vrift/internal/vfs/ops"
	"github.com/vrift/vrift/internal/vfs/resolve"
)

// trap is one trapped system call. It is the ops.Caller of what is done for it.
type trap struct {
	seccomp.Notification
	s       *session
	call    call
	name    string
	thread  tracee.TID
	process *process
	inherited

	status *proc.Status
	creds  *resolve.Creds
	// unreadable is set once an argument could not be fetched. The kernel will fail on it
	// too, unless the process has only hidden its memory from the supervisor.
	unreadable error

	shield    *shield // if it keeps the caller in the call
	exposed   bool    // the caller needs a shield, and cannot be traced
	unsettled bool    // see seccomp.Settle
}

// A handler returns a value, an errno, or one of these.
var (
	errNative = errors.New("let the kernel perform the call")
	errLater  = errors.New("another goroutine answers")
)

// handle answers a new trap.
func (t *trap) handle() {
	t.name, t.thread = t.call.name, tracee.TID(t.Thread)
	if t.process = t.s.processes.of(t.thread); t.process == nil {
		t.answer(0, errNative)
		return
	}
	var outside bool
	if t.inherited, outside = t.process.state(); t.nest != nil {
		t.nest.pass(t.Notification)
		return
	} else if outside && !t.isRequest() && (t.chrooted || !t.call.executes) {
		t.answer(0, errNative)
		return
	}
	spawn.Hold()
	defer spawn.Release()
	t.answer(t.call.handle(t))
}

func (t *trap) answer(value int64, err error) {
	switch {
	case errors.Is(err, errLater):
	case errors.Is(err, errNative):
		t.source().Continue(t.ID)
	case err == nil:
		if t.unsettled {
			seccomp.Settle(t.s.listener, t.ID)
		}
		t.source().Return(t.ID, value, 0)
	default:
		errno, exact := ops.Errno(err)
		if !exact {
			t.s.note(err.Error())
			t.blind(err.Error())
		}
		t.source().Return(t.ID, 0, errno)
	}
}

// later answers from another goroutine, for work that may block.
func (t *trap) later(work func() (int64, error)) (int64, error) {
	go func() { t.answer(work()) }()
	return 0, errLater
}

// give ends the call with a descriptor of ours, which it closes.
func (t *trap) give(fd int, closeOnExec bool) (int64, error) {
	defer unix.Close(fd)
	t.unsettled = false
	n, err := t.source().Give(t.ID, fd, -1, closeOnExec)
	return int64(n), err
}

func (t *trap) int(i int) int       { return int(int32(t.Args[i])) }
func (t *trap) mode(i int) uint32   { return uint32(t.Args[i]) & 0xffff }
func (t *trap) fd(i int) ops.Path   { return ops.Path{FD: t.int(i)} }
func (t *trap) has(i, bit int) bool { return t.int(i)&bit != 0 }

func (t *trap) string(i, limit int) string {
	text, err := t.thread.String(t.Args[i], limit)
	t.unreadable = errors.Join(t.unreadable, err)
	return text
}

func (t *trap) read(i int, into []byte) {
	t.unreadable = errors.Join(t.unreadable, t.thread.Read(t.Args[i], into))
}

func either[T any](first bool, a, b T) T {
	if first {
		return a
	}
	return b
}

// cwd stands for the descriptor argument of a call that has none.
const cwd = -1

// path fetches a path argument, which is relative to the descriptor argument dir.
func (t *trap) path(dir, i int, follow resolve.Follow) ops.Path {
	p := ops.Path{FD: unix.AT_FDCWD, Name: t.string(i, unix.PathMax), Follow: follow}
	if dir != cwd {
		p.FD = t.int(dir)
	}
	if p.Name == "" {
		t.unreadable = errors.Join(t.unreadable, unix.ENOENT)
	}
	return t.undisguise(p)
}

// newName fetches the second path of link or rename. The kernel looks at the
// first before it minds a fault in this one, and would not find a virtual file.
func (t *trap) newName(dir, i int) ops.Path {
	before := t.unreadable
	p := t.path(dir, i, never)
	if before == nil && t.unreadable != nil {
		p.Err, _ = ops.Errno(t.unreadable)
		t.unreadable = nil
	}
	return p
}

// pathAt is path for a call with AT_SYMLINK_NOFOLLOW and AT_EMPTY_PATH among its flags.
func (t *trap) pathAt(dir, i, flags int) ops.Path {
	if flags&unix.AT_EMPTY_PATH != 0 && t.Args[i] == 0 {
		return t.fd(dir)
	}
	p := ops.Path{FD: t.int(dir), Name: t.string(i, unix.PathMax), Follow: resolve.Always}
	if flags&unix.AT_SYMLINK_NOFOLLOW != 0 {
		p.Follow = resolve.NoFollow
	}
	if p.Name == "" && flags&unix.AT_EMPTY_PATH == 0 {
		t.unreadable = errors.Join(t.unreadable, unix.ENOENT)
	}
	return t.undisguise(p)
}

// only leaves a call with other flags than these to the kernel, which refuses it.
func (t *trap) only(flags, known int) { t.require(flags&^known == 0) }

// require leaves a call with an invalid argument to the kernel. It is for the
// faults that the kernel finds before it looks at any path.
func (t *trap) require(valid bool) {
	if !valid {
		t.unreadable = errors.Join(t.unreadable, unix.EINVAL)
	}
}

// TID implements ops.Caller.
func (t *trap) TID() int { return int(t.thread) }

func (t *trap) readStatus() *proc.Status {
	if t.status == nil {
		status, _ := t.thread.Status() // if it is gone, nobody sees the result
		t.status = &status
	}
	return t.status
}

// Umask implements ops.Caller.
func (t *trap) Umask() uint32 { return t.readStatus().Umask }

// Creds implements ops.Caller.
func (t *trap) Creds() *resolve.Creds {
	if !t.ownCreds {
		return t.s.fs.Self().Creds()
	}
	if t.creds == nil {
		s := t.readStatus()
		t.creds = resolve.NewCreds(s.UID, s.GID, s.Groups)
	}
	return t.creds
}

func (t *trap) blind(why string) {
	if t.recording != nil {
		t.recording.Blind(why)
	}
}

// absolute returns a path argument as the process cache wants it.
func (t *trap) absolute(p ops.Path) string {
	if strings.HasPrefix(p.Name, "/") {
		return p.Name
	}
	base, _, _ := t.s.fs.NameOf(t, p.FD)
	if p.Name == "" || !strings.HasPrefix(base, "/") {
		return base
	}
	return strings.TrimSuffix(base, "/") + "/" + p.Name
}

// observe tells the recording, if any, of an access. With two paths, the first
// is the access's From.
func (t *trap) observe(op observe.Op, flags int, paths ...ops.Path) {
	if t.recording == nil {
		return
	}
	if errors.Is(t.unreadable, unix.EPERM) {
		t.blind("a process forbade looking at its memory")
	}
	if t.unreadable != nil || len(paths) > 1 && paths[1].Err != 0 {
		return
	}
	a := observe.Access{Op: op, Flags: flags, Call: t.name, PID: int(t.process.pid)}
	for _, p := range paths {
		if a.From, a.Path = a.Path, t.absolute(p); !strings.HasPrefix(a.Path, "/") {
			if p.Name != "" {
				t.blind("a path was relative to a directory without a name")
			}
			return // a pipe, or a file that has been removed
		}
	}
	a.Follow = len(paths) > 0 && paths[0].Follow == resolve.Always
	t.recording.Access(a)
}

// with calls do for the places of the call's paths.
func (t *trap) with(do func(op *ops.Op, p []ops.Place) (int64, error), paths ...ops.Path) (value int64, err error) {
	if t.unreadable != nil {
		return 0, errNative
	}
	reached := false
	err = t.s.fs.With(t, paths, func(op *ops.Op, places []ops.Place) (err error) {
		reached = true
		value, err = do(op, places)
		return err
	})
	if !reached && t.s.abandoned() && !strings.HasPrefix(paths[0].Name, resolve.VirtualRoot) {
		t.blind("the workspace was removed")
		return 0, errNative
	}
	return value, err
}

// inspect performs a call that changes nothing, unless the kernel can.
func (t *trap) inspect(path ops.Path, do func(op *ops.Op, p *ops.Place) (int64, error)) (int64, error) {
	return t.with(func(op *ops.Op, p []ops.Place) (int64, error) {
		if p[0].Native() {
			return 0, errNative
		}
		return do(op, &p[0])
	}, path)
}

// change performs a call that changes something, unless the kernel can.
func (t *trap) change(do func(op *ops.Op, p []ops.Place) error, paths ...ops.Path) (int64, error) {
	return t.with(func(op *ops.Op, places []ops.Place) (int64, error) {
		if t.leavesToKernel(places) {
			return 0, errNative
		} else if err := t.commit(); err != nil {
			return 0, err
		}
		return 0, do(op, places)
	}, paths...)
}

// leavesToKernel notes a coming change, and reports whether the kernel may make it. That
// must not change a CAS object, or a plain name with a binding at or below it.
func (t *trap) leavesToKernel(places []ops.Place) bool {
	native := true
	for _, p := range places {
		native = native && p.Native() && p.Object == 0 && p.Mirror == 0
		if p.Virtual() {
			t.s.changed()
		}
	}
	return native
}
