package daemon

import (
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// The sockets are plain os.Files, because linking package net would add the C
// resolver to the start-up of every run.

// answerTimeout bounds every wait for the other end of a connection.
const answerTimeout = 2 * time.Second

const socketFlags = unix.SOCK_NONBLOCK | unix.SOCK_CLOEXEC

type conn struct{ *os.File }

// newConn takes over fd, and refuses it unless the peer has the given user id.
func newConn(fd, uid int) (conn, error) {
	peer, err := unix.GetsockoptUcred(fd, unix.SOL_SOCKET, unix.SO_PEERCRED)
	if err == nil && int(peer.Uid) != uid {
		err = fmt.Errorf("the other end of the daemon's socket is user %d, not %d; give each user a VRIFT_HOME of their own", peer.Uid, uid)
	}
	if err != nil {
		_ = unix.Close(fd)
		return conn{}, err
	}
	c := conn{os.NewFile(uintptr(fd), "the daemon's socket")}
	_ = c.SetDeadline(time.Now().Add(answerTimeout))
	return c, nil
}

func (c conn) send(m message) error {
	_, err := c.Write(m.encode())
	return err
}

func (c conn) receive() (message, error) {
	buf := make([]byte, maxMessage)
	n, err := c.Read(buf)
	if err != nil {
		return message{}, err
	}
	return decode(buf[:n])
}

// dial never waits: it fails with EAGAIN if the daemon's queue is full.
func (p place) dial() (conn, error) {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_SEQPACKET|socketFlags, 0)
	if err != nil {
		return conn{}, err
	}
	if err := p.withAddress(func(a *unix.SockaddrUnix) error { return unix.Connect(fd, a) }); err != nil {
		_ = unix.Close(fd)
		return conn{}, err
	}
	return newConn(fd, os.Geteuid())
}

// nobodyListens reports whether an error from dial or send means that no
// daemon runs, or that it is on its way out.
func nobodyListens(err error) bool {
	return errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ECONNREFUSED) ||
		errors.Is(err, unix.ECONNRESET) || errors.Is(err, unix.EPIPE)
}

type listener struct{ *os.File }

// listen replaces whatever socket an earlier daemon left.
func (p place) listen() (listener, error) {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_SEQPACKET|socketFlags, 0)
	if err != nil {
		return listener{}, err
	}
	_ = os.Remove(p.socket())
	if err = p.withAddress(func(a *unix.SockaddrUnix) error { return unix.Bind(fd, a) }); err == nil {
		err = errors.Join(os.Chmod(p.socket(), 0o600), unix.Listen(fd, unix.SOMAXCONN))
	}
	if err != nil {
		_ = unix.Close(fd)
		return listener{}, fmt.Errorf("listen on %s: %w", p.socket(), err)
	}
	return listener{os.NewFile(uintptr(fd), p.socket())}, nil
}

// accept returns the next connection's descriptor. Closing l interrupts it.
func (l listener) accept() (fd int, err error) {
	raw, err := l.SyscallConn()
	if err != nil {
		return 0, err
	}
	if closed := raw.Read(func(socket uintptr) bool {
		fd, _, err = unix.Accept4(int(socket), socketFlags)
		return !errors.Is(err, unix.EAGAIN)
	}); closed != nil {
		return 0, os.ErrClosed
	}
	return fd, err
}
