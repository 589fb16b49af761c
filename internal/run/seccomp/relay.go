package seccomp

import (
	"errors"
	"io"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/spawn"
)

// The kernel allows a process only one listener. So the supervisor of a nested
// run gets its trapped calls from the outer one, which has a Relay, through a
// packet socket, whose other end is a Relayed. Notifications go one way and
// orders the other. The listener itself is never shared: with it, a confined
// process could answer the calls of those that are not.

// RelayVersion changes with the packets.
const RelayVersion = 1

const (
	orderContinue = iota
	orderReturn
	// Each of the rest comes with a pipe for its result, an int64.
	orderGive // this one also comes with the descriptor to give
	orderWaiting
	orderEnded
)

type order struct {
	id          uint64
	value       int64 // the call's result, or the number for a descriptor
	errno       uint32
	kind        uint16
	closeOnExec uint16
}

func bytesOf[T any](v *T) []byte { return unsafe.Slice((*byte)(unsafe.Pointer(v)), unsafe.Sizeof(*v)) }

func sendPacket(socket int, data []byte, fds ...int) error {
	var rights []byte
	if len(fds) > 0 {
		rights = unix.UnixRights(fds...)
	}
	for {
		if err := unix.Sendmsg(socket, data, rights, nil, unix.MSG_NOSIGNAL); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

// Relay passes trapped calls on, and carries out the answers to those alone.
type Relay struct {
	from   Source
	socket int
	ended  func() bool

	open    sync.RWMutex // held to use socket, which is negative once closed
	pending sync.Map     // the ids of the calls that await an answer
}

// NewRelay returns a relay, and the socket for its Relayed. Ended reports
// whether all the processes whose calls are passed on have been reaped.
func NewRelay(from Source, ended func() bool) (*Relay, int, error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, -1, err
	}
	r := &Relay{from: from, socket: pair[0], ended: ended}
	go r.obey()
	return r, pair[1], nil
}

// Pass hands a call on. If the other end has gone, the call fails as it would
// without a listener.
func (r *Relay) Pass(n Notification) {
	r.open.RLock()
	defer r.open.RUnlock()
	r.pending.Store(n.ID, nil)
	if sendPacket(r.socket, bytesOf(&n)) != nil {
		r.pending.Delete(n.ID)
		r.from.Return(n.ID, 0, unix.ENOSYS)
	}
}

func (r *Relay) obey() {
	rights := make([]byte, unix.CmsgSpace(2*4))
	for {
		var o order
		n, size, _, _, err := unix.Recvmsg(r.socket, bytesOf(&o), rights, unix.MSG_CMSG_CLOEXEC)
		if errors.Is(err, unix.EINTR) {
			continue
		}
		var fds []int
		if messages, _ := unix.ParseSocketControlMessage(rights[:size]); len(messages) > 0 {
			fds, _ = unix.ParseUnixRights(&messages[0])
		}
		if err != nil || n == 0 {
			break
		}
		r.carryOut(o, fds)
	}
	_ = unix.Shutdown(r.socket, unix.SHUT_RDWR) // which ends a Pass that is waiting for room
	r.open.Lock()
	defer r.open.Unlock()
	_ = unix.Close(r.socket)
	r.socket = -1
	for id := range r.pending.Range {
		r.from.Return(id.(uint64), 0, unix.ENOSYS)
	}
}

func (r *Relay) carryOut(o order, fds []int) {
	spawn.Hold()
	defer spawn.Release()
	_, passed := r.pending.Load(o.id)
	var result int64
	switch {
	case o.kind == orderEnded:
		if r.ended() {
			result = 1
		}
	case !passed:
		result = -int64(unix.ENOENT)
	case o.kind == orderContinue:
		r.pending.Delete(o.id)
		r.from.Continue(o.id)
	case o.kind == orderReturn:
		r.pending.Delete(o.id)
		r.from.Return(o.id, o.value, unix.Errno(o.errno))
	case o.kind == orderWaiting:
		if r.from.Waiting(o.id) {
			result = 1
		}
	case o.kind == orderGive && len(fds) == 2:
		n, err := r.from.Give(o.id, fds[1], int(o.value), o.closeOnExec != 0)
		result = int64(n)
		if errno := unix.EIO; err != nil {
			errors.As(err, &errno)
			result = -int64(errno)
		}
	default:
		result = -int64(unix.EMFILE) // there was no room for the descriptor
	}
	for i := len(fds) - 1; i >= 0; i-- { // the pipe last, so that the file is closed when the asker goes on
		if i == 0 {
			_, _ = unix.Write(fds[0], bytesOf(&result))
		}
		_ = unix.Close(fds[i])
	}
}

// Relayed is the Source at the far end of a Relay's socket.
type Relayed int

// Receive implements Source.
func (r Relayed) Receive(n *Notification) error { return readWhole(int(r), bytesOf(n)) }

func readWhole(fd int, into []byte) error {
	for {
		n, err := unix.Read(fd, into)
		if err == nil && n != len(into) {
			return io.EOF
		} else if !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

// tell fails only if the outer supervisor has died, and the call with it.
func (r Relayed) tell(o order) { _ = sendPacket(int(r), bytesOf(&o)) }

func (r Relayed) ask(o order, fds ...int) (result int64, err error) {
	var pipe [2]int
	if err := unix.Pipe2(pipe[:], unix.O_CLOEXEC); err != nil {
		return 0, err
	}
	defer unix.Close(pipe[0])
	err = sendPacket(int(r), bytesOf(&o), append([]int{pipe[1]}, fds...)...)
	if _ = unix.Close(pipe[1]); err == nil {
		err = readWhole(pipe[0], bytesOf(&result))
	}
	if result < 0 {
		return 0, unix.Errno(-result)
	}
	return result, err
}

// Continue implements Source.
func (r Relayed) Continue(id uint64) { r.tell(order{kind: orderContinue, id: id}) }

// Return implements Source.
func (r Relayed) Return(id uint64, value int64, errno unix.Errno) {
	r.tell(order{kind: orderReturn, id: id, value: value, errno: uint32(errno)})
}

// Give implements Source.
func (r Relayed) Give(id uint64, fd, at int, closeOnExec bool) (int, error) {
	o := order{kind: orderGive, id: id, value: int64(at)}
	if closeOnExec {
		o.closeOnExec = 1
	}
	n, err := r.ask(o, fd)
	return int(n), err
}

// Waiting implements Source.
func (r Relayed) Waiting(id uint64) bool {
	yes, _ := r.ask(order{kind: orderWaiting, id: id})
	return yes == 1
}

// Ended implements Source. Without the outer supervisor, nothing is left to serve.
func (r Relayed) Ended() bool {
	yes, err := r.ask(order{kind: orderEnded})
	return yes == 1 || errors.Is(err, unix.EPIPE) || errors.Is(err, unix.ECONNRESET)
}
