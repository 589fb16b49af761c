package stdin

import (
	"strconv"
	"sync"

	"golang.org/x/sys/unix"
)

// addWatch adds a file to the inotify descriptor *watch, which it opens if that is 0.
func addWatch(watch *int, file string, events uint32) error {
	if *watch == 0 {
		fd, err := unix.InotifyInit1(unix.IN_CLOEXEC | unix.IN_NONBLOCK)
		if err != nil {
			return err
		}
		*watch = fd
	}
	_, err := unix.InotifyAddWatch(*watch, file, events)
	return err
}

func watchReads(fd int) (watch int, err error) {
	err = addWatch(&watch, "/proc/self/fd/"+strconv.Itoa(fd), unix.IN_ACCESS)
	return watch, err
}

func hasEvents(watch int) bool {
	n, err := unix.IoctlGetInt(watch, unix.TIOCINQ)
	return err != nil || n > 0
}

// unwatch does not wait: the kernel takes milliseconds to close a watch.
func unwatch(watch int) {
	if watch > 0 {
		go func() { _ = unix.Close(watch) }()
	}
}

// pipesReportReads tests the kernel, which does not promise it.
var pipesReportReads = sync.OnceValue(func() bool {
	var pipe [2]int
	if unix.Pipe2(pipe[:], unix.O_CLOEXEC|unix.O_NONBLOCK) != nil {
		return false
	}
	defer unix.Close(pipe[0])
	defer unix.Close(pipe[1])
	watch, err := watchReads(pipe[0])
	defer unwatch(watch)
	one := []byte{0}
	_, _ = unix.Write(pipe[1], one)
	_, _ = unix.Read(pipe[0], one)
	return err == nil && hasEvents(watch)
})
