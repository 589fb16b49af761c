package seccomp

import (
	"maps"
	"os"
	"slices"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Group is a Source made of listeners that come and go. The kernel starts the ids
// of each listener at a random 64-bit number, so an id tells whose call it is.
type Group struct {
	wake int // an eventfd that tells the receiver of a new listener

	receiving sync.Mutex // only one thread waits, so that no other takes the call it was woken for
	ready     []*os.File // listeners that had a call at the last poll; guarded by receiving

	mu      sync.Mutex
	members map[int32]*os.File // by descriptor
	owners  map[uint64]*os.File
}

// NewGroup returns a Group without listeners.
func NewGroup() (*Group, error) {
	wake, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	return &Group{wake: wake, members: map[int32]*os.File{}, owners: map[uint64]*os.File{}}, os.NewSyscallError("eventfd", err)
}

// Add takes over a listener, and closes it when its last process has gone.
func (g *Group) Add(l Listener) {
	g.mu.Lock()
	g.members[int32(l)] = os.NewFile(uintptr(l), "listener")
	g.mu.Unlock()
	one := uint64(1)
	_, _ = unix.Write(g.wake, (*[8]byte)(unsafe.Pointer(&one))[:])
}

// using calls use unless the listener is closed, and keeps it open meanwhile.
func using(member *os.File, use func(Listener)) {
	if conn, err := member.SyscallConn(); err == nil {
		_ = conn.Control(func(fd uintptr) { use(Listener(fd)) })
	}
}

// Receive waits for a call on any listener.
func (g *Group) Receive(n *Notification) error {
	g.receiving.Lock()
	defer g.receiving.Unlock()
	for {
		for len(g.ready) == 0 {
			g.poll()
		}
		member := g.ready[0]
		g.ready = g.ready[1:]
		var err error = unix.EBADF
		*n = Notification{}
		using(member, func(l Listener) { _, err = l.ioctl(unix.SECCOMP_IOCTL_NOTIF_RECV, unsafe.Pointer(n)) })
		if err == nil {
			g.mu.Lock()
			g.owners[n.ID] = member
			g.mu.Unlock()
			return nil
		}
	}
}

// poll waits for news of the listeners. Unlike epoll, poll(2) keeps what Tune gains.
func (g *Group) poll() {
	fds := []unix.PollFd{{Fd: int32(g.wake), Events: unix.POLLIN}}
	g.mu.Lock()
	for fd := range g.members {
		fds = append(fds, unix.PollFd{Fd: fd, Events: unix.POLLIN})
	}
	g.mu.Unlock()
	if _, err := unix.Poll(fds, -1); err != nil {
		return
	}
	if fds[0].Revents != 0 {
		_, _ = unix.Read(g.wake, make([]byte, 8))
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, fd := range fds[1:] {
		switch member := g.members[fd.Fd]; {
		case fd.Revents&unix.POLLIN != 0:
			g.ready = append(g.ready, member)
		case fd.Revents&unix.POLLHUP != 0:
			delete(g.members, fd.Fd)
			maps.DeleteFunc(g.owners, func(_ uint64, owner *os.File) bool { return owner == member })
			_ = member.Close()
		}
	}
}

// owner returns the listener of a call, or nil. With last, it forgets the call.
func (g *Group) owner(id uint64, last bool) *os.File {
	g.mu.Lock()
	defer g.mu.Unlock()
	member := g.owners[id]
	if last {
		delete(g.owners, id)
	}
	return member
}

// Continue implements Source.
func (g *Group) Continue(id uint64) { using(g.owner(id, true), func(l Listener) { l.Continue(id) }) }

// Return implements Source.
func (g *Group) Return(id uint64, value int64, errno unix.Errno) {
	using(g.owner(id, true), func(l Listener) { l.Return(id, value, errno) })
}

// Give implements Source.
func (g *Group) Give(id uint64, fd, at int, closeOnExec bool) (number int, err error) {
	err = unix.ENOENT
	using(g.owner(id, false), func(l Listener) { number, err = l.Give(id, fd, at, closeOnExec) })
	return number, err
}

// Waiting implements Source.
func (g *Group) Waiting(id uint64) (waiting bool) {
	using(g.owner(id, false), func(l Listener) { waiting = l.Waiting(id) })
	return waiting
}

// Ended reports whether no listener has a process left.
func (g *Group) Ended() bool {
	g.mu.Lock()
	members := slices.Collect(maps.Values(g.members))
	g.mu.Unlock()
	ended := true
	for _, member := range members {
		using(member, func(l Listener) { ended = ended && l.Ended() })
	}
	return ended
}
