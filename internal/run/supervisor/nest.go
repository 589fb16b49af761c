package supervisor

import (
	"errors"
	"hash/crc32"
	"os"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/run/seccomp"
	"github.com/vrift/vrift/internal/run/tracee"
	"github.com/vrift/vrift/internal/vfs/resolve"
	"github.com/vrift/vrift/internal/vfs/runclient"
)

// A nested run's supervisor and command descend from whoever called `vrift run`,
// so they are under every confinement that the caller is. The outer supervisor
// does nothing for them but pass the command's trapped calls to the inner one.

// nest is a run within this one.
type nest struct {
	relay *seccomp.Relay
	depth int // how many PID namespaces its supervisor is below ours
}

// netVersion differs between supervisors that cannot share a seccomp filter.
func netVersion(filter []byte) uint32 { return crc32.ChecksumIEEE(filter) + seccomp.RelayVersion }

// pass hands a call on, with the id that the inner supervisor knows its thread by.
func (n *nest) pass(call seccomp.Notification) {
	if n.depth > 0 {
		ids := tracee.TID(call.Thread).IDs()
		if call.Thread = 0; len(ids) > n.depth {
			call.Thread = uint32(ids[n.depth])
		}
	}
	n.relay.Pass(call)
}

// host makes the caller the supervisor of a nested run.
func (t *trap) host() (int64, error) {
	if t.Creds().UID() != t.s.fs.Self().Creds().UID() || t.chrooted {
		return 0, unix.EPERM // the workspace is another user's, or out of its reach
	} else if t.Args[2] == 0 {
		return 0, nil
	} else if uint32(t.Args[2]) != t.s.netVersion {
		return 0, unix.EPROTO
	}
	n, pid := &nest{depth: len(t.thread.IDs()) - 1}, t.process.pid
	relay, socket, err := seccomp.NewRelay(t.s.listener, func() bool { return t.s.processes.deserted(n, pid) })
	if err != nil {
		return 0, err
	}
	n.relay = relay
	t.process.change(func() { t.process.hosts = n })
	return t.give(socket, true)
}

// join makes the caller the command of the run that its parent supervises.
func (t *trap) join() (int64, error) {
	var n *nest
	if parent := t.s.processes.of(t.readStatus().Parent); parent != nil {
		parent.change(func() { n = parent.hosts })
	}
	if n == nil {
		return 0, unix.EINVAL
	}
	t.process.change(func() { t.process.nest = n })
	return 0, nil
}

// adopt places a new child of a nested run's supervisor. One that has yet to
// execute a program of its own was started by the supervisor, and sees the real
// disk as that does. Any other is an orphan of the nested run.
func (p *process) adopt(child *process) {
	own, _ := os.Readlink(p.pid.Path("exe"))
	if its, _ := os.Readlink(child.pid.Path("exe")); its == own {
		child.chrooted = true
	} else {
		child.nest = p.hosts
	}
}

// deserted reports whether no process of a nested run is left. They all descend
// from its supervisor.
func (ps *processes) deserted(n *nest, supervisor tracee.TID) bool {
	for range 2 { // a list can miss an orphan whose parent is reaped meanwhile
		for _, child := range supervisor.Children() {
			p := ps.of(child)
			if p == nil {
				return false
			} else if state, _ := p.state(); state.nest == n {
				return false
			}
		}
	}
	return true
}

// startNested is start for a supervisor that is within a run.
func (s *session) startNested(command, env []string, files []uintptr) (tracee.TID, seccomp.Source, error) {
	socket, err := runclient.Nest(s.netVersion)
	if errno := unix.Errno(0); errors.As(err, &errno) {
		return 0, nil, unsupportedError{errno}
	}
	l := resolve.Launch(s.spec.Blocked, s.spec.Ignored, s.spec.Umask, nil)
	pid, _, err := start(s.parts.trampoline, command, env, files, s.spec.Group, l)
	return pid, seccomp.Relayed(socket), err
}
