// Package stdin finds out what a waiting process would read from the
// descriptors that it inherits, without taking it away.
package stdin

import (
	"fmt"
	"io"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/cache/probe"
	"github.com/vrift/vrift/internal/cache/runlog"
	"github.com/vrift/vrift/internal/vfs/observe"
)

// Input is a process's standard input. Either its whole content is known, or it
// is still open, and the command is cacheable only if it does not read it.
type Input struct {
	// Digest is the content. It is zero if there is none, or none is known.
	Digest cas.Digest
	// Text is the content itself, up to a limit.
	Text []byte
	// Open is set if more may come.
	Open bool

	file    *os.File
	stat    unix.Stat_t
	offset  int64 // of a regular file
	pending int   // the bytes in a pipe
	watch   int   // an inotify descriptor, or 0
}

const (
	maxFile = 1 << 30 // the largest file that is hashed as standard input
	maxText = 1 << 20
)

func refusal(format string, args ...any) *runlog.Cause {
	return runlog.Because(runlog.StandardInput, format, args...)
}

// Inspect looks at the standard input of process pid, and waits up to patience
// for the writer of a pipe to finish. Call Close on the result.
func Inspect(pid int, patience time.Duration) (*Input, *runlog.Cause) {
	in := &Input{}
	link := fmt.Sprintf("/proc/%d/fd/0", pid)
	if err := unix.Stat(link, &in.stat); err != nil {
		return in, refusal("standard input cannot be inspected: %v", err)
	}
	if isNull(&in.stat) {
		return in, nil
	}
	fd, err := borrow(pid)
	if err != nil && !in.is(unix.S_IFREG) { // a file opened anew would not share the offset
		fd, err = unix.Open(link, unix.O_RDONLY|unix.O_NONBLOCK|unix.O_NOCTTY|unix.O_CLOEXEC, 0)
	}
	if err != nil {
		return in, refusal("standard input cannot be inspected: %v", err)
	}
	in.file = os.NewFile(uintptr(fd), link)
	switch {
	case in.is(unix.S_IFREG):
		return in, in.hashFile()
	case in.is(unix.S_IFIFO):
		return in, in.peekPipe(patience)
	case in.is(unix.S_IFSOCK):
		if !in.hungUp(patience) || in.queued() > 0 {
			return in, refusal("standard input is an open socket; redirect it from /dev/null")
		}
	default:
		if _, err := unix.IoctlGetTermios(fd, unix.TCGETS); err != nil {
			return in, refusal("standard input is neither a file, a pipe nor a terminal")
		}
		in.Open = true
	}
	return in, nil
}

func isNull(st *unix.Stat_t) bool {
	return st.Mode&unix.S_IFMT == unix.S_IFCHR && st.Rdev == unix.Mkdev(1, 3)
}

func borrow(pid int) (int, error) {
	pidfd, err := unix.PidfdOpen(pid, 0)
	if err != nil {
		return -1, err
	}
	defer unix.Close(pidfd)
	return unix.PidfdGetfd(pidfd, 0, 0)
}

func (in *Input) is(kind uint32) bool { return in.stat.Mode&unix.S_IFMT == kind }

// control runs use on the descriptor. File.Fd would put it in blocking mode,
// for the process too.
func (in *Input) control(use func(fd int)) {
	if conn, err := in.file.SyscallConn(); err == nil {
		_ = conn.Control(func(fd uintptr) { use(int(fd)) })
	}
}

func (in *Input) hungUp(patience time.Duration) (gone bool) {
	in.control(func(fd int) {
		poll := []unix.PollFd{{Fd: int32(fd), Events: unix.POLLRDHUP}}
		deadline := time.Now().Add(patience)
		for {
			wait := unix.NsecToTimespec(max(0, int64(time.Until(deadline))))
			if _, err := unix.Ppoll(poll, &wait, nil); err != unix.EINTR {
				break
			}
		}
		gone = poll[0].Revents&(unix.POLLHUP|unix.POLLRDHUP) != 0
	})
	return gone
}

func (in *Input) queued() (n int) {
	in.control(func(fd int) { n, _ = unix.IoctlGetInt(fd, unix.TIOCINQ) })
	return n
}

func (in *Input) hashFile() *runlog.Cause {
	if in.stat.Size > maxFile {
		return runlog.Because(runlog.TooLarge, "standard input is larger than 1 GiB")
	}
	var err error
	if in.offset, err = in.file.Seek(0, io.SeekCurrent); err == nil {
		if !probe.Settle(observe.InfoOf("", &in.stat)) {
			return runlog.Because(runlog.Raced, "standard input is too new for its file system's times to show a change")
		}
		in.Digest, _, err = cas.SumFile(in.file)
	}
	if err != nil {
		return refusal("standard input cannot be read: %v", err)
	}
	in.Text, _ = io.ReadAll(io.NewSectionReader(in.file, in.offset, maxText))
	in.Digest = cas.Sum(fmt.Appendf(in.Digest[:], "from %d", in.offset))
	return nil
}

func (in *Input) peekPipe(patience time.Duration) *runlog.Cause {
	in.Open = !in.hungUp(patience)
	if in.pending = in.queued(); in.Open || in.pending == 0 {
		return nil
	}
	var copied [2]int
	if err := unix.Pipe2(copied[:], unix.O_CLOEXEC|unix.O_NONBLOCK); err != nil {
		return refusal("standard input cannot be read: %v", err)
	}
	defer unix.Close(copied[0])
	defer unix.Close(copied[1])
	in.control(func(fd int) { _, _ = unix.Tee(fd, copied[1], in.pending, unix.SPLICE_F_NONBLOCK) })
	data := make([]byte, in.pending)
	if n, _ := unix.Read(copied[0], data); n != in.pending {
		return refusal("standard input is a pipe that holds too much")
	}
	in.Digest, in.Text = cas.Sum(data), data
	return nil
}

// Watch begins to look out for reads of an open input.
func (in *Input) Watch() *runlog.Cause {
	if !in.Open {
		return nil
	}
	var err error
	in.control(func(fd int) { in.watch, err = watchReads(fd) })
	if err != nil || in.is(unix.S_IFIFO) && !pipesReportReads() {
		return refusal("standard input is open and cannot be watched; redirect it from /dev/null")
	}
	return nil
}

// Consumed returns how much the finished command has read, or why that makes
// it uncacheable.
func (in *Input) Consumed() (int64, *runlog.Cause) {
	switch {
	case in.Open:
		// Reading the end of a pipe causes no event.
		if hasEvents(in.watch) || in.queued() < in.pending || in.hungUp(0) && in.queued() == 0 {
			return 0, refusal("may have read standard input, which was still open when it started")
		}
	case in.is(unix.S_IFREG):
		var now unix.Stat_t
		in.control(func(fd int) { _ = unix.Fstat(fd, &now) })
		offset, err := in.file.Seek(0, io.SeekCurrent)
		if err != nil || now.Size != in.stat.Size || now.Mtim != in.stat.Mtim || now.Nlink > 0 && now.Ctim != in.stat.Ctim {
			return 0, runlog.Because(runlog.Raced, "standard input changed during the run")
		}
		return offset - in.offset, nil
	case in.pending > 0:
		return int64(in.pending - in.queued()), nil
	}
	return 0, nil
}

// Consume takes what a recorded command has read, so that the next reader
// finds the same rest.
func (in *Input) Consume(n int64) {
	switch {
	case n == 0 || in.file == nil:
	case in.is(unix.S_IFREG):
		_, _ = in.file.Seek(n, io.SeekCurrent)
	default:
		_, _ = io.CopyN(io.Discard, in.file, n)
	}
}

// Close releases the input.
func (in *Input) Close() {
	if in.file != nil {
		_ = in.file.Close()
	}
	unwatch(in.watch)
}
