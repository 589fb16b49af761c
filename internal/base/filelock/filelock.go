// Package filelock takes the locks that vrift's processes share.
package filelock

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const patience = time.Second

// Lock waits for the exclusive flock of f. A holder that was stopped, by
// SIGSTOP or Ctrl-Z, would hold up every build in the workspace, so after a
// second it is continued. f must be open for writing, or come from Prepare.
func Lock(f *os.File) error { return lock(f, unix.LOCK_EX) }

// Share is Lock for a lock that several may have at once.
func Share(f *os.File) error { return lock(f, unix.LOCK_SH) }

// Open opens path as Prepare does, and takes the lock how, such as LOCK_EX, waiting as Lock does.
// With LOCK_NB it fails with EWOULDBLOCK instead. A new file is private.
func Open(path string, flags, how int) (*os.File, error) {
	f, err := Prepare(path, flags)
	if err != nil {
		return nil, err
	}
	if err = lock(f, how); err != nil {
		_ = f.Close()
		return nil, &fs.PathError{Op: "lock", Path: path, Err: err}
	}
	return f, nil
}

// Close unlocks f before it closes it, since a child that another goroutine is
// starting shares the descriptor until it executes.
func Close(f *os.File) {
	Unlock(f)
	_ = f.Close()
}

func lock(f *os.File, how int) error {
	fd := int(f.Fd())
	err := unix.Flock(fd, how|unix.LOCK_NB)
	if !errors.Is(err, unix.EWOULDBLOCK) || how&unix.LOCK_NB != 0 {
		return explain(err)
	}
	done := make(chan struct{})
	defer close(done)
	go func() {
		for {
			select {
			case <-done:
				return
			case <-time.After(patience):
				continueHolder(fd)
			}
		}
	}()
	for {
		if err = unix.Flock(fd, how); !errors.Is(err, unix.EINTR) {
			return explain(err)
		}
	}
}

// Unlock releases the lock that Lock took.
func Unlock(f *os.File) { _ = unix.Flock(int(f.Fd()), unix.LOCK_UN) }

func continueHolder(fd int) {
	var st unix.Stat_t
	locks, err := os.ReadFile("/proc/locks")
	if err != nil || unix.Fstat(fd, &st) != nil {
		return
	}
	file := fmt.Sprintf("%02x:%02x:%d", unix.Major(st.Dev), unix.Minor(st.Dev), st.Ino)
	for line := range strings.Lines(string(locks)) {
		// 1: FLOCK ADVISORY WRITE pid major:minor:inode 0 EOF
		if f := strings.Fields(line); len(f) > 5 && f[1] == "FLOCK" && f[5] == file {
			status, _ := os.ReadFile("/proc/" + f[4] + "/status")
			if pid, _ := strconv.Atoi(f[4]); pid > 0 && strings.Contains(string(status), "\nState:\tT") {
				_ = unix.Kill(pid, unix.SIGCONT)
			}
		}
	}
}
