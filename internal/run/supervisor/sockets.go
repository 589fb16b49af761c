package supervisor

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/run/tracee"
	"github.com/vrift/vrift/internal/vfs/observe"
	"github.com/vrift/vrift/internal/vfs/ops"
	"github.com/vrift/vrift/internal/vfs/resolve"
)

func (t *trap) socket() (int64, error) {
	t.observe(observe.Network, 0)
	return 0, errNative
}

// socketPath returns the path in the address of a bind or connect call, if it has one.
func (t *trap) socketPath(f resolve.Follow) (path ops.Path, ok bool) {
	var address unix.RawSockaddrUnix
	raw := tracee.Bytes(&address)
	t.read(1, raw[:min(uint32(t.Args[2]), uint32(len(raw)))])
	name := unix.ByteSliceToString(raw[2:])
	switch {
	case address.Family != unix.AF_UNIX:
		t.observe(either(t.recording != nil && t.isLoopback(raw), observe.Loopback, observe.Network), 0)
	case name == "":
		t.observe(observe.Connect, 0)
	}
	return ops.Path{FD: unix.AT_FDCWD, Name: name, Follow: f}, address.Family == unix.AF_UNIX && name != ""
}

// boundSocket is a descriptor that a recorded process has bound to a local address.
type boundSocket struct {
	pid tracee.TID
	fd  int
}

// isLoopback reports whether a call with this address stays within its recording: it
// binds a socket on this machine, or connects to one that the recording has bound.
func (t *trap) isLoopback(address []byte) bool {
	var host netip.Addr
	switch binary.NativeEndian.Uint16(address) {
	case unix.AF_INET:
		host = netip.AddrFrom4([4]byte(address[4:]))
	case unix.AF_INET6:
		host = netip.AddrFrom16([16]byte(address[8:])).Unmap()
	}
	if !host.IsLoopback() && !host.IsUnspecified() {
		return false
	}
	r := t.recording
	r.mu.Lock()
	defer r.mu.Unlock()
	if t.Number == unix.SYS_BIND {
		r.servers = append(r.servers, boundSocket{t.process.pid, t.int(0)})
		return true
	}
	return slices.ContainsFunc(r.servers, func(s boundSocket) bool { return s.listensOn(int(binary.BigEndian.Uint16(address[2:]))) })
}

func (s boundSocket) listensOn(port int) bool {
	fd, err := s.pid.Borrow(s.fd)
	if err != nil {
		return false
	}
	defer unix.Close(fd)
	listens, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_ACCEPTCONN)
	switch name, _ := unix.Getsockname(fd); name := name.(type) {
	case *unix.SockaddrInet4:
		return listens != 0 && name.Port == port
	case *unix.SockaddrInet6:
		return listens != 0 && name.Port == port
	}
	return false
}

// borrow takes a copy of the descriptor in the first argument, for a call that
// only its holder can make.
func (t *trap) borrow() (int, error) {
	fd, err := t.process.pid.Borrow(t.int(0))
	if err != nil && !errors.Is(err, unix.EBADF) {
		t.s.note(t.name + " on a virtual path needs pidfd_getfd, which gave: " + err.Error())
		err = unix.EOPNOTSUPP
	}
	return fd, err
}

func (t *trap) bind() (int64, error) {
	path, ok := t.socketPath(never)
	if !ok {
		return 0, errNative
	}
	t.observe(observe.Bind, 0, path)
	return t.change(func(op *ops.Op, p []ops.Place) error {
		socket, err := t.borrow()
		if err != nil {
			return err
		}
		defer unix.Close(socket)
		return op.Bind(&p[0], func(dir int, name string) error {
			// Programs pass on what getsockname says, so prefer a name that others can use.
			address := op.RealPath(&p[0])
			if len(address) >= len(unix.RawSockaddrUnix{}.Path) {
				address = ops.Link(0, dir) + "/" + name
			}
			return unix.Bind(socket, &unix.SockaddrUnix{Name: address})
		})
	}, path)
}

func (t *trap) connect() (int64, error) {
	if t.s.spec.Stable && t.callsForeignServer() {
		t.observe(observe.Network, 0)
		return 0, unix.ECONNREFUSED
	}
	path, ok := t.socketPath(follow)
	if !ok {
		return 0, errNative
	}
	t.observe(observe.Connect, 0, path)
	var o ops.Opened
	_, err := t.inspect(path, func(op *ops.Op, p *ops.Place) (_ int64, err error) {
		if err := op.Access(p, unix.W_OK); err != nil {
			return 0, err
		} else if p.Virtual() && p.Node.Type() != unix.S_IFSOCK {
			return 0, unix.ECONNREFUSED
		}
		if err := t.commit(); err != nil {
			return 0, err
		}
		o, err = op.Open(p, unix.O_PATH, 0)
		return 0, err
	})
	if err != nil {
		return 0, err
	}
	return t.later(func() (int64, error) {
		defer unix.Close(o.FD)
		socket, err := t.borrow()
		if err != nil {
			return 0, err
		}
		defer unix.Close(socket)
		return 0, unix.Connect(socket, &unix.SockaddrUnix{Name: ops.Link(0, o.FD)})
	})
}
