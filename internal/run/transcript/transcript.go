// Package transcript keeps the start and the end of what a run's command prints.
//
// A file is read back afterwards. A pipe or a socket gives way to a pipe whose
// data is passed on. A terminal is left alone and gives nothing, since programs
// read keys from it and set its modes through these same descriptors.
package transcript

import (
	"fmt"
	"io"
	"os"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// What is kept of each of the two streams. The first error is often the cause,
// and test runners end with a summary.
const (
	headSize = 8 << 10
	tailSize = 16 << 10
)

// Transcript is that of one command. The zero value keeps nothing.
type Transcript struct {
	streams []stream

	once, hurrying sync.Once
	hurry          chan struct{}
}

type stream interface {
	flush()
	text() []byte
}

// Tap starts to watch standard output and error. The command is to get each of fds
// under the number at the same position; some of them lead elsewhere afterwards.
func (t *Transcript) Tap(numbers, fds []int) {
	var tapped []unix.Stat_t
	for i, fd := range fds[:len(numbers)] {
		var st unix.Stat_t
		if numbers[i] != 1 && numbers[i] != 2 || unix.Fstat(fd, &st) != nil ||
			slices.ContainsFunc(tapped, func(other unix.Stat_t) bool { return same(&st, &other) }) {
			continue
		}
		var s stream
		switch st.Mode & unix.S_IFMT {
		case unix.S_IFREG:
			s = tapFile(fd, st.Size)
		case unix.S_IFIFO, unix.S_IFSOCK:
			s = tapPipe(writersOf(&st, numbers, fds))
		}
		if s != nil && unix.Fstat(fd, &st) == nil {
			t.streams, tapped = append(t.streams, s), append(tapped, st)
		}
	}
}

func same(a, b *unix.Stat_t) bool { return a.Dev == b.Dev && a.Ino == b.Ino }

// writersOf returns all of fds that lead to a stream, so that its order is kept. It
// returns none if the command may read from that stream too.
func writersOf(st *unix.Stat_t, numbers, fds []int) (writers []int) {
	for i, fd := range fds[:len(numbers)] {
		var other unix.Stat_t
		if unix.Fstat(fd, &other) != nil || !same(st, &other) {
			continue
		}
		flags, _ := unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0)
		kind, notSocket := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TYPE)
		if notSocket != nil && flags&unix.O_ACCMODE != unix.O_WRONLY ||
			notSocket == nil && (kind != unix.SOCK_STREAM || numbers[i] != 1 && numbers[i] != 2) {
			return nil
		}
		writers = append(writers, fd)
	}
	return writers
}

func (t *Transcript) hurried() chan struct{} {
	t.once.Do(func() { t.hurry = make(chan struct{}) })
	return t.hurry
}

// Hurry makes Flush give up on a reader that does not read, as a signal would have
// ended the command's own wait for it.
func (t *Transcript) Hurry() { t.hurrying.Do(func() { close(t.hurried()) }) }

// Flush returns when all that has been printed so far has been passed on.
func (t *Transcript) Flush() {
	var wg sync.WaitGroup
	for _, s := range t.streams {
		wg.Go(s.flush)
	}
	done := make(chan struct{})
	go func() { wg.Wait(); close(done) }()
	select {
	case <-done:
	case <-t.hurried():
		select {
		case <-done:
		case <-time.After(time.Second):
		}
	}
}

// Text returns what is kept of standard output, and then of standard error.
func (t *Transcript) Text() string {
	var text []byte
	for _, s := range t.streams {
		if text = append(text, s.text()...); len(text) > 0 && text[len(text)-1] != '\n' {
			text = append(text, '\n')
		}
	}
	return string(text)
}

const gap = "\n[…]\n"

// file is a stream that goes to a regular file, from the offset start.
type file struct {
	*os.File
	start int64
}

func tapFile(fd int, size int64) stream {
	start, _ := unix.Seek(fd, 0, io.SeekCurrent)
	if flags, _ := unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0); flags&unix.O_APPEND != 0 {
		start = size
	}
	f, err := os.Open(fmt.Sprintf("/proc/self/fd/%d", fd))
	if err != nil {
		return nil
	}
	return file{f, start}
}

func (file) flush() {}

func (f file) text() []byte {
	read := func(from, size int64) []byte {
		data, _ := io.ReadAll(io.NewSectionReader(f, from, size))
		return data
	}
	end, _ := f.Seek(0, io.SeekEnd)
	if end-f.start <= headSize+tailSize {
		return read(f.start, headSize+tailSize)
	}
	return slices.Concat(read(f.start, headSize), []byte(gap), read(end-tailSize, tailSize))
}
