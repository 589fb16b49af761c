package daemon

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/filelock"
)

// startingFD is the descriptor on which a new daemon inherits a shared lock on its
// directory. Nobody waits for a new daemon, so this lock is all that shows it until it has
// taken its own.
const startingFD = 3

// announce returns the file for a new daemon to inherit. Close it without
// unlocking it.
func (p place) announce() (*os.File, error) {
	return filelock.Open(string(p), os.O_RDONLY, unix.LOCK_SH)
}

// announcement returns a function that closes what this process has inherited
// from announce, if anything.
func (p place) announcement() (withdraw func()) {
	var inherited unix.Stat_t
	is := func(path string) bool {
		var st unix.Stat_t
		return unix.Stat(path, &st) == nil && st.Dev == inherited.Dev && st.Ino == inherited.Ino
	}
	if unix.Fstat(startingFD, &inherited) != nil || !is(string(p)) && !is(string(p)+"/"+filelock.StandIn) {
		return func() {}
	}
	return func() { _ = unix.Close(startingFD) }
}

// awaitStarting waits until each new daemon has got the lock, or has left.
func (p place) awaitStarting() {
	poll(func() bool {
		dir, err := filelock.Open(string(p), os.O_RDONLY, unix.LOCK_EX|unix.LOCK_NB)
		if err == nil {
			filelock.Close(dir)
		}
		return !errors.Is(err, unix.EWOULDBLOCK)
	})
}
