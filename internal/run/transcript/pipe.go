package transcript

import (
	"bytes"
	"errors"
	"slices"
	"sync"

	"golang.org/x/sys/unix"
)

// pipe is a stream that is passed on from a pipe of its own.
type pipe struct {
	moving       sync.Mutex // guards the descriptors and the buffer
	source, sink int        // -1 once the stream has ended
	buffer       []byte

	keeping    sync.Mutex // guards what follows
	head, tail []byte
	cut        bool
}

// tapPipe makes writers, which lead to one stream, lead to a new pipe.
func tapPipe(writers []int) stream {
	var ends [2]int
	if len(writers) == 0 || broken(writers[0]) || unix.Pipe2(ends[:], unix.O_CLOEXEC) != nil {
		return nil
	}
	defer unix.Close(ends[1])
	sink, err := unix.FcntlInt(uintptr(writers[0]), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		_ = unix.Close(ends[0])
		return nil
	}
	_ = unix.SetNonblock(ends[0], true)
	for _, fd := range writers {
		flags, _ := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0)
		_ = unix.Dup3(ends[1], fd, flags&unix.FD_CLOEXEC*unix.O_CLOEXEC) // or else that one goes past
	}
	p := &pipe{source: ends[0], sink: sink, buffer: make([]byte, 64<<10)}
	go p.pump()
	return p
}

// broken reports whether a stream has lost its reader.
func broken(fd int) bool {
	n, _ := unix.Poll([]unix.PollFd{{Fd: int32(fd)}}, 0)
	return n > 0
}

// pump ends with the last writer, or with the reader. In that case the command
// gets the SIGPIPE that it would have got.
func (p *pipe) pump() {
	for open := true; open; {
		_, _ = unix.Poll([]unix.PollFd{{Fd: int32(p.source), Events: unix.POLLIN}, {Fd: int32(p.sink)}}, -1)
		p.moving.Lock()
		if _, open = p.move(); !open || broken(p.sink) {
			_, _ = unix.Close(p.source), unix.Close(p.sink)
			p.source, p.sink, open = -1, -1, false
		}
		p.moving.Unlock()
	}
}

// flush moves no more than is there now, since a process that outlives the command
// may go on printing.
func (p *pipe) flush() {
	p.moving.Lock()
	defer p.moving.Unlock()
	for left, _ := unix.IoctlGetInt(p.source, unix.TIOCINQ); left > 0; {
		n, open := p.move()
		if left -= n; n == 0 || !open {
			break
		}
	}
}

// move passes on what one read gives, and reports whether the stream goes on.
func (p *pipe) move() (n int, open bool) {
	n, err := unix.Read(p.source, p.buffer)
	if n <= 0 {
		return 0, errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EINTR)
	}
	p.keep(p.buffer[:n])
	for data := p.buffer[:n]; len(data) > 0; {
		written, err := unix.Write(p.sink, wholeLines(data))
		if errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EINTR) {
			_, _ = unix.Poll([]unix.PollFd{{Fd: int32(p.sink), Events: unix.POLLOUT}}, -1)
		} else if err != nil {
			return n, false
		}
		data = data[max(written, 0):]
	}
	return n, true
}

// wholeLines returns as many lines of data as a pipe takes in one piece, so that
// another writer's output never lands inside one.
func wholeLines(data []byte) []byte {
	const atomic = 4096 // PIPE_BUF
	if len(data) <= atomic {
		return data
	}
	if end := bytes.LastIndexByte(data[:atomic], '\n'); end >= 0 {
		return data[:end+1]
	}
	return data[:atomic]
}

func (p *pipe) keep(data []byte) {
	p.keeping.Lock()
	defer p.keeping.Unlock()
	n := min(headSize-len(p.head), len(data))
	p.head, p.tail = append(p.head, data[:n]...), append(p.tail, data[n:]...)
	if excess := len(p.tail) - tailSize; excess > 0 {
		p.tail, p.cut = slices.Delete(p.tail, 0, excess), true
	}
}

func (p *pipe) text() []byte {
	p.keeping.Lock()
	defer p.keeping.Unlock()
	if p.cut {
		return slices.Concat(p.head, []byte(gap), p.tail)
	}
	return slices.Concat(p.head, p.tail)
}
