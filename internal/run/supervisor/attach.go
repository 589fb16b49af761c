package supervisor

import (
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/spawn"
	"github.com/vrift/vrift/internal/cache/toolchain/builtin"
	"github.com/vrift/vrift/internal/run/control"
	"github.com/vrift/vrift/internal/run/seccomp"
	"github.com/vrift/vrift/internal/run/tracee"
	"github.com/vrift/vrift/internal/vfs/ledger"
	"github.com/vrift/vrift/internal/vfs/observe"
	"github.com/vrift/vrift/internal/vfs/ops"
	"github.com/vrift/vrift/internal/vfs/resolve"
)

// In an unfiltered run, as `vrift enable` starts them, only cached commands get the
// filter. The shim asks over a socket about each program that is to be executed. A
// cached one becomes the trampoline, which attaches: it installs a filter on itself,
// hands over the listener, and goes on as in any run. See struct vr_inquiry.

// attacher serves the socket of an unfiltered run.
type attacher struct {
	s         *session
	name      string
	socket    int
	listeners *seccomp.Group
	filter    []byte
	own       string      // the supervisor's confinement
	failed    atomic.Bool // the kernel gave no listener

	mu     sync.RWMutex // held for reading while a process attaches
	closed bool
}

// makeAllReal prepares the workspace for processes that see no bindings. It fails
// if some remain, since cached commands would then write where others do not look.
func (s *session) makeAllReal() error {
	bulk := ledger.Of(s.fs.Volume)
	err := bulk.Check()
	if err == nil && len(bulk.Units()) > 0 {
		err = errors.Join(bulk.Hydrate(s.spec.Root, false, func(string) bool { return true }), bulk.Check())
	}
	bindings, failed := s.fs.Volume.Bindings()
	if len(bindings) > 0 {
		failed = fmt.Errorf("%s is a binding", bindings[0])
	}
	return errors.Join(err, failed)
}

// startUnfiltered is start for a command that gets no filter.
func (s *session) startUnfiltered(command, env []string, files []uintptr) (err error) {
	a := &attacher{s: s, name: "vrift-" + rand.Text(), filter: Filter(), own: confinement(self)}
	if a.listeners, err = seccomp.NewGroup(); err != nil {
		return err
	}
	if a.socket, err = unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0); err != nil {
		return os.NewSyscallError("socket", err)
	}
	if err = errors.Join(unix.Bind(a.socket, &unix.SockaddrUnix{Name: "@" + a.name}), unix.Listen(a.socket, unix.SOMAXCONN)); err != nil {
		return os.NewSyscallError("listen", err)
	}
	s.cache.Wants(command[0]) // some tools are cached only after it has started
	l := resolve.LaunchUnfiltered(s.spec.Blocked, s.spec.Ignored, s.spec.Umask)
	if s.command, _, err = start(s.parts.trampoline, command, with(env, resolve.SocketVariable, a.name), files, s.spec.Group, l); err == nil {
		s.listener, s.attacher = a.listeners, a
		go a.accept()
	}
	return err
}

// close lets no more processes attach. Those that outlive the run go on uncached.
func (a *attacher) close() {
	if a == nil {
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.closed = true
}

func (a *attacher) accept() {
	for {
		conn, _, err := unix.Accept4(a.socket, unix.SOCK_CLOEXEC)
		if err == nil {
			go a.serve(conn)
		} else if !errors.Is(err, unix.EINTR) && !errors.Is(err, unix.ECONNABORTED) {
			_ = unix.Close(a.socket) // or callers would wait for ever
			return
		}
	}
}

// serve answers one inquiry. To refuse, it just ends the connection.
func (a *attacher) serve(conn int) {
	defer unix.Close(conn)
	defer unix.Shutdown(conn, unix.SHUT_RDWR) //nolint:errcheck // the caller has gone
	peer, err := unix.GetsockoptUcred(conn, unix.SOL_SOCKET, unix.SO_PEERCRED)
	if err != nil || int(peer.Uid) != unix.Geteuid() || a.failed.Load() {
		return
	}
	var q resolve.Inquiry
	n, _, err := unix.Recvfrom(conn, tracee.Bytes(&q), unix.MSG_WAITALL)
	if err != nil || n != len(tracee.Bytes(&q)) {
		return
	}
	switch pid := tracee.TID(peer.Pid); {
	case q.Kind == resolve.InquiryRoute && a.caches(pid, q):
		_ = unix.Sendto(conn, []byte(a.s.parts.trampoline+"\x00"), unix.MSG_NOSIGNAL, nil)
	case q.Kind == resolve.InquiryAttach && a.admits(pid) && pid.Read(q.Path, make([]byte, 1)) == nil:
		a.attach(conn)
	}
}

// caches reports whether the program that a process is about to execute is to be cached.
func (a *attacher) caches(pid tracee.TID, q resolve.Inquiry) bool {
	name, err := pid.String(q.Path, unix.PathMax)
	if err != nil || name == "" {
		return false
	}
	t := &trap{s: a.s, thread: pid}
	p := ops.Path{FD: unix.AT_FDCWD, Name: name, Follow: follow}
	file := t.absolute(p)
	if builtin.All.Builds(file) {
		_ = a.s.makeAllReal() // a typed run may have bound more since this one began
	}
	if !a.s.cache.Wants(file) || a.s.parts.upgraded() {
		return false
	}
	args, _, err := pid.Strings(q.Args)
	env, _, failed := pid.Strings(q.Env)
	if enabled, _ := observe.Getenv(env, "VRIFT_ENABLED"); err != nil || failed != nil || enabled == "0" || !a.admits(pid) || !a.s.cache.Takes(file, args, env, t.readStatus().Parent.Name()) {
		return false
	}
	spawn.Hold()
	defer spawn.Release()
	img, err := t.inspectImage(p, false)
	return err == nil && img.native && !img.text && !img.setID && t.foresee(img) == nil
}

// admits reports whether a process belongs to the run and is confined just as the
// supervisor is. For one in a sandbox of its own, a replay could do what it may not.
func (a *attacher) admits(pid tracee.TID) bool {
	for at := pid; at != self; {
		status, err := at.Status()
		if at = status.Parent; err != nil || at == 0 {
			return false
		}
	}
	return confinement(pid) == a.own
}

// confinement describes a process's ids, privileges, filters and namespaces.
func confinement(pid tracee.TID) string {
	status, _ := os.ReadFile(pid.Path("status"))
	facts := slices.DeleteFunc(strings.Split(string(status), "\n"), func(line string) bool {
		name, _, _ := strings.Cut(line, ":")
		return !slices.Contains([]string{"Uid", "Gid", "Groups", "CapEff", "NoNewPrivs", "Seccomp", "Seccomp_filters"}, name)
	})
	for _, entry := range []string{"root", "ns/mnt", "ns/pid", "ns/user"} {
		target, _ := os.Readlink(pid.Path(entry))
		facts = append(facts, target)
	}
	return strings.Join(facts, "\n")
}

// attach sends a trampoline the filter, and takes its listener.
func (a *attacher) attach(conn int) {
	a.mu.RLock()
	defer a.mu.RUnlock()
	if a.closed || unix.Sendto(conn, resolve.Launch(0, 0, 0, a.filter), unix.MSG_NOSIGNAL, nil) != nil {
		return
	}
	fds, errno, _ := control.ReceiveRights(conn)
	if errno != 0 {
		a.failed.Store(true)
	}
	for _, fd := range fds {
		seccomp.Listener(fd).Tune()
		a.listeners.Add(seccomp.Listener(fd))
	}
}
