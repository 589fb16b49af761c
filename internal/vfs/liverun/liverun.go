// Package liverun tells whether a `vrift run` is going on in a workspace.
//
// A run's supervisor holds a read lock on one byte of the workspace's directory,
// at the offset of its process ID. The lock follows the directory into the
// trash, outlasts `git clean`, shows in other containers, and ends with its
// process. Others only ask for the locks, so a run never waits.
package liverun

import (
	"math"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/proc"
	"github.com/vrift/vrift/internal/store/tree"
)

// Announce shows this process as a run in the workspace at root, until end is
// first called. Where the file system has no locks, the run goes on unseen.
func Announce(root string) (end func()) {
	dir, err := os.Open(root)
	if err != nil {
		return func() {}
	}
	_ = unix.FcntlFlock(dir.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_RDLCK, Start: int64(os.Getpid()), Len: 1})
	return func() { _ = dir.Close() }
}

// Holders returns the processes that have announced themselves in dir.
func Holders(dir string) []int {
	f, err := os.Open(dir)
	if err != nil {
		return nil
	}
	defer f.Close()
	return holders(f, 1, math.MaxInt32)
}

// Check fails with tree.InUse if the workspace at root has a run.
func Check(root string) error { return check(root, func(int) bool { return false }) }

// CheckOthers is Check for the runs that this process is no part of. Whoever
// removes a workspace from its own `vrift shell` knows of that shell.
func CheckOthers(root string) error { return check(root, isAncestor) }

func check(root string, excused func(pid int) bool) error {
	dir, err := os.OpenFile(root, os.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return nil //nolint:nilerr // what is gone or closed to this user has no run to show
	}
	defer dir.Close()
	// A supervisor may need a moment to learn that its last process has gone.
	for patience := time.Now().Add(time.Second); ; time.Sleep(20 * time.Millisecond) {
		pids := slices.DeleteFunc(holders(dir, 1, math.MaxInt32), excused)
		if len(pids) == 0 {
			return nil
		}
		if time.Now().After(patience) {
			return errcode.New(tree.InUse, "a `vrift run` is still going in %s (the processes below %d)", root, pids[0])
		}
	}
}

// holders returns the locked offsets in [from, to). The kernel names any one
// lock in a range, so both sides of that are searched again.
func holders(dir *os.File, from, to int64) []int {
	lock := unix.Flock_t{Type: unix.F_WRLCK, Start: from, Len: to - from}
	if from >= to || unix.FcntlFlock(dir.Fd(), unix.F_OFD_GETLK, &lock) != nil || lock.Type == unix.F_UNLCK || lock.Len != 1 {
		return nil
	}
	return slices.Concat(holders(dir, from, lock.Start), []int{int(lock.Start)}, holders(dir, lock.Start+1, to))
}

func isAncestor(pid int) bool {
	for at := proc.TID(os.Getppid()); at > 0; {
		if int(at) == pid {
			return true
		}
		status, _ := at.Status() // one that cannot be read has no parent
		at = status.Parent
	}
	return false
}
