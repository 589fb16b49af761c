// Package supervisor serves the system calls of one `vrift run`.
//
// It starts the command under a seccomp filter that traps every file system
// call which the shim has not marked as dealt with. It lets calls on plain
// paths continue, performs the others on the caller's behalf, and reports
// both to the process cache. It is an ancestor of every process in the run,
// as the kernel demands of one that reads their memory, and stays until the
// last has gone.
package supervisor

import (
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/cache"
	"github.com/vrift/vrift/internal/cache/remote"
	"github.com/vrift/vrift/internal/run/control"
	"github.com/vrift/vrift/internal/run/seccomp"
	"github.com/vrift/vrift/internal/run/tracee"
	"github.com/vrift/vrift/internal/run/transcript"
	"github.com/vrift/vrift/internal/store/home"
	"github.com/vrift/vrift/internal/store/private"
	"github.com/vrift/vrift/internal/vfs/daemon"
	"github.com/vrift/vrift/internal/vfs/ledger"
	"github.com/vrift/vrift/internal/vfs/observe"
	"github.com/vrift/vrift/internal/vfs/ops"
	"github.com/vrift/vrift/internal/vfs/runclient"
	"github.com/vrift/vrift/internal/vfs/state"
)

type session struct {
	output transcript.Transcript
	spec   control.Spec
	fs     *ops.FS
	view   observe.View
	cache  *cache.Cache
	parts  parts
	mounts string // its mount namespace
	// leave tells other commands that the workspace is free of this run.
	leave func()

	command    tracee.TID
	listener   seccomp.Source
	attacher   *attacher // nil unless the run is unfiltered
	wait       seccomp.Wait
	shields    sync.Map // by thread
	netVersion uint32
	processes  processes
	reaper     tracee.Reaper
	pins       pins

	client     *control.Conn
	sending    sync.Mutex
	noted      sync.Map
	notifying  atomic.Bool
	notifyTurn sync.Mutex
	recordings atomic.Int32 // those under way
}

// Main serves the client at the other end of standard input, and returns the
// supervisor's own exit status.
func Main() int {
	runclient.Leave()
	signal.Notify(make(chan os.Signal, 1), unix.SIGHUP, unix.SIGINT, unix.SIGQUIT, unix.SIGTERM) // it ends with the run
	unix.Umask(0)
	debug.SetGCPercent(400)
	s := &session{mounts: self.Mounts(), wait: seccomp.KernelWait(), client: control.New(0)}
	err := s.start()
	var unsupported unsupportedError
	var command notRunnable
	switch {
	case err == nil:
		s.run()
		return 0
	case errors.As(err, &unsupported):
		s.send(control.Event{Done: true, Unsupported: explain(unsupported.Errno)})
	case errors.As(err, &command):
		s.send(control.Event{Done: true, Note: err.Error(), Status: command.status << 8})
	case home.Denied(err):
		s.send(control.Event{Done: true, Unsupported: err.Error()})
	default:
		s.send(control.Event{Done: true, Refusal: err.Error()})
	}
	return 1
}

func explain(errno unix.Errno) string {
	switch errno {
	case unix.EINVAL:
		return "the kernel is older than Linux 5.14, or lacks seccomp user notification"
	case unix.EPROTO:
		return "the run around this one belongs to another release of vrift"
	case unix.ESRCH:
		return "/proc is missing, or shows another PID namespace"
	case unix.EBUSY:
		return "another program already supervises this one through seccomp"
	}
	return "the kernel or container refuses seccomp or access to other processes' memory (" + errno.Error() + ")"
}

func (s *session) start() error {
	inherited := slices.DeleteFunc(self.Descriptors(), func(fd int) bool {
		flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0)
		return fd <= 2 || err != nil || flags&unix.FD_CLOEXEC != 0
	})
	fds, err := s.client.ReceiveDescriptors()
	defer func() {
		for _, fd := range fds {
			_ = unix.Close(fd)
		}
		// The others that the command has inherited would keep its caller's pipes and
		// locks for as long as the supervisor lives.
		for _, fd := range inherited {
			_ = unix.Close(fd)
		}
		_ = unix.Chdir("/")
	}()
	if err == nil {
		err = s.client.Decode(&s.spec)
	}
	if err != nil || len(fds) != len(s.spec.Descriptors)+1 {
		return fmt.Errorf("vrift and vriftd do not understand each other (%w); install both from one build", err)
	}
	if link, _ := os.Readlink("/proc/self"); link != strconv.Itoa(int(self)) {
		return unsupportedError{unix.ESRCH}
	}
	if err := s.open(); err != nil {
		return err
	}
	if err := errors.Join(unix.Fchdir(fds[len(fds)-1]), unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)); err != nil {
		return err
	}
	dir, _, err := s.fs.NameOf(s.fs.Self(), unix.AT_FDCWD)
	if err != nil {
		return err
	}
	if s.spec.Wrapped != "" {
		if err := s.makeAllReal(); err != nil {
			return err
		}
	}
	bindings := ledger.Of(s.fs.Volume)
	s.cache = cache.New(cache.Options{
		Home: s.spec.Home, Store: s.fs.Volume.Store(), View: s.view, Ledger: bindings, Root: s.spec.Root, Stable: s.spec.Stable,
		Config: s.spec.Cache, Programs: s.spec.Programs, Dir: dir, Verify: s.spec.Verify, Disabled: s.spec.NoCache,
		Command: s.spec.Command, Remote: remote.New(s.spec.Home, s.spec.Remote, s.spec.Env, s.spec.Group),
	})
	s.tellOfBindings(bindings)
	if s.spec.KeepOutput {
		s.output.Tap(slices.Concat(s.spec.Descriptors, inherited), slices.Concat(fds[:len(fds)-1], inherited))
	}
	return s.launch(fds, dir)
}

// tellOfBindings names the bindings that programs outside vrift have removed or hidden.
func (s *session) tellOfBindings(l *ledger.Ledger) {
	for _, text := range l.News() {
		s.note(text)
	}
	if hidden, _ := l.Hidden(); len(hidden) > 0 {
		s.note("warning: a real entry hides the bound files of " + ui.List(hidden, 5) + "; `vrift hydrate --merge PATH` brings the two together")
	}
}

func (s *session) open() (err error) {
	if s.parts, err = openParts(); err != nil {
		return err
	}
	store, err := s.spec.Home.Store()
	if err != nil {
		return err
	}
	store.Release()
	vol, err := state.Open(s.spec.Root, store)
	if err != nil {
		return err
	}
	vol.Revive = true
	s.leave = s.announce()
	private.Show(s.spec.Root, control.CrashLog)
	if log, err := os.OpenFile(private.Dir(s.spec.Root)+"/"+control.CrashLog, os.O_WRONLY|os.O_CREATE|os.O_APPEND|unix.O_NOFOLLOW, 0o600); err == nil {
		_ = unix.Dup3(int(log.Fd()), 2, 0)
		_ = log.Close()
	}
	if s.fs, err = ops.New(vol, s.spec.Stable, &s.processes); err == nil {
		s.view = s.fs.Own()
	}
	return err
}

func (s *session) run() {
	s.send(control.Event{Started: int(s.command)})
	// One thread keeps up with several busy cores.
	seccomp.Serve(s.listener, min(1+runtime.NumCPU()/8, 8), s.serve)
	exited, reaped := make(chan int, 1), make(chan struct{}, 1)
	var ended atomic.Bool
	go s.reaper.Run(func(pid tracee.TID, status unix.WaitStatus) {
		if pid == s.command && ended.CompareAndSwap(false, true) {
			exited <- int(status)
		}
		select {
		case reaped <- struct{}{}:
		default:
		}
	})
	go func() {
		// If the client is killed, so is the command that it stands for.
		for sig := 0; sig != int(unix.SIGKILL); {
			if s.client.Decode(&sig) != nil {
				sig = int(unix.SIGKILL)
			}
			if s.output.Hurry(); !ended.Load() {
				_ = unix.Kill(int(s.command), unix.Signal(sig))
			}
		}
	}()
	status := <-exited
	s.attacher.close()
	if unix.WaitStatus(status).Signaled() {
		s.output.Hurry()
	}
	s.output.Flush()
	s.unpin()
	s.unpin() // a pin goes only after two searches
	summary := s.cache.EndRun(shellStatus(unix.WaitStatus(status)))
	if s.cache.NeedsDaemon() {
		s.notifying.Store(true)
	}
	s.notify()
	done := control.Event{Done: true, Status: status, Summary: summary}
	if status != 0 {
		done.Output = s.output.Text()
	}
	if s.parts.uninstalled() {
		done.Failure = s.parts.shim + " was removed during this run, which may have disturbed it; run the command again"
	}
	if s.listener.Ended() {
		done.Leaving = os.Getpid()
	}
	s.send(done)
	for !s.listener.Ended() {
		select {
		case <-reaped:
		case <-time.After(time.Second):
		}
	}
	s.leave()
	s.output.Flush()
	s.cache.Close()
	if s.notifying.Load() {
		s.notify()
	}
}

func (s *session) send(e control.Event) {
	s.sending.Lock()
	defer s.sending.Unlock()
	_ = s.client.Encode(e) // the client has gone once the command has
}

// note tells the user something, once.
func (s *session) note(text string) {
	if _, told := s.noted.LoadOrStore(text, true); !told {
		s.send(control.Event{Note: text})
	}
}

// changed has the daemon look at the shadow soon. One message stands for all
// the closes of a moment, so that a build never waits for the daemon. While
// compilers are at work it waits longer, to leave them the processors, but not
// so long that the kernel starts writing the shadow's files to the disk.
func (s *session) changed() {
	const moment, longest = 250 * time.Millisecond, 25 * time.Second
	if !s.notifying.CompareAndSwap(false, true) {
		return
	}
	go func() {
		time.Sleep(moment)
		for waited := moment; waited < longest && s.recordings.Load() > 0; waited += moment {
			time.Sleep(moment)
		}
		s.notify()
	}()
}

// notify returns when no message is under way, so that none follows the run.
func (s *session) notify() {
	s.notifyTurn.Lock()
	defer s.notifyTurn.Unlock()
	if s.notifying.Swap(false) {
		_ = daemon.Notify(s.spec.Home, s.spec.Root) // unpromoted files are safe in the shadow
	}
}

// abandoned reports whether the workspace has been moved or removed.
func (s *session) abandoned() bool { return !s.fs.Volume.Current() }

// shellStatus returns what a shell's $? would be.
func shellStatus(status unix.WaitStatus) int {
	if status.Signaled() {
		return 128 + int(status.Signal())
	}
	return status.ExitStatus()
}
