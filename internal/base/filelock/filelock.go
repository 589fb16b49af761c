// Package filelock takes the locks that vrift's processes share. docs/locks.md
// gives the order in which they may be taken.
package filelock

import (
	"errors"
	"io/fs"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/proc"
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
	if unix.Fstat(fd, &st) != nil {
		return
	}
	for _, holder := range proc.FlockHolders(&st) {
		if status, _ := holder.Status(); status.State == 'T' {
			_ = unix.Kill(int(holder), unix.SIGCONT)
		}
	}
}
