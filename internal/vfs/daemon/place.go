// Package daemon promotes closed files in the background, and holds both ends
// of the daemon's protocol.
//
// One daemon serves one home, from the private directory daemon/ in it:
//
//	lock       locked by the daemon for as long as it lives
//	socket     where it listens
//	pending/   one saved notification for each workspace that has work left
//	log        its standard error
//
// Nothing depends on the daemon for correctness. A file that it has not
// promoted is whole in the shadow, so it may be killed at any moment.
package daemon

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/store/home"
)

// place is the daemon's directory.
type place string

func placeOf(h home.Home) place { return place(filepath.Join(h.Dir, "daemon")) }

func (p place) lock() string    { return string(p) + "/lock" }
func (p place) socket() string  { return string(p) + "/socket" }
func (p place) pending() string { return string(p) + "/pending" }
func (p place) log() string     { return string(p) + "/log" }

// create makes the directory, but never a home that has been deleted.
func (p place) create() error {
	for _, dir := range []string{string(p), p.pending()} {
		if err := os.Mkdir(dir, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
			return err
		}
	}
	return nil
}

// withAddress calls use with a name of the socket that fits the 108 bytes of a
// socket address, however long the home's path is.
func (p place) withAddress(use func(*unix.SockaddrUnix) error) error {
	dir, err := unix.Open(string(p), unix.O_PATH|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(dir)
	return use(&unix.SockaddrUnix{Name: fmt.Sprintf("/proc/self/fd/%d/socket", dir)})
}

// holder reports whether a daemon lives, even a stopped one, and its process
// id. That is 0 if the daemon is in a PID namespace that we cannot see into.
// The daemon must not call it: closing the file would release its lock.
func (p place) holder() (pid int, alive bool) {
	f, err := os.Open(p.lock())
	if err != nil {
		return 0, false
	}
	defer f.Close()
	lock := unix.Flock_t{Type: unix.F_WRLCK}
	if unix.FcntlFlock(f.Fd(), unix.F_GETLK, &lock) != nil || lock.Type == unix.F_UNLCK {
		return 0, false
	}
	return max(int(lock.Pid), 0), true
}

func (p place) marker(root string) string {
	return filepath.Join(p.pending(), cas.Sum([]byte(root)).String()[:32])
}

// mark saves a notification for whichever daemon runs next. It need not be
// durable: losing it only delays promotion until the workspace's next run.
func (p place) mark(m message) error {
	path, data := p.marker(m.root), m.encode()
	if info, err := os.Stat(path); err == nil && info.Size() == int64(len(data)) {
		return nil
	}
	if err := p.create(); err != nil {
		return err
	}
	return os.WriteFile(path, data, 0o600)
}

func (p place) unmark(root string) { _ = os.Remove(p.marker(root)) }

// marked returns the saved notifications that this release can read.
func (p place) marked() []message {
	entries, _ := os.ReadDir(p.pending())
	var all []message
	for _, e := range entries {
		path := filepath.Join(p.pending(), e.Name())
		data, _ := os.ReadFile(path)
		if m, err := decode(data); err == nil && m.op == opNotify && p.marker(m.root) == path {
			all = append(all, m)
		}
	}
	return all
}
