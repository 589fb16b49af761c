package supervisor

import (
	"maps"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/run/tracee"
	"github.com/vrift/vrift/internal/vfs/ops"
)

// pins keeps in the shadow the files of which the run has descriptors that can neither
// read nor write, as with O_PATH. A lease does not notice those, so promotion would take
// the real file from under them. A pin is a readable descriptor of ours, which a lease does notice.
type pins struct {
	mu       sync.Mutex
	held     map[realFile]*pin
	round    int // sweeps begun
	sweepAt  int // the number of pins that calls for a sweep at once
	watching bool
}

type realFile struct{ dev, ino uint64 }

type pin struct{ fd, round int }

// evadesLeases reports whether a descriptor with these flags can neither read nor write.
func evadesLeases(flags int) bool {
	return flags&unix.O_PATH != 0 || flags&unix.O_ACCMODE == unix.O_ACCMODE
}

func realFileAt(path string) (realFile, bool) {
	var st unix.Stat_t
	err := unix.Stat(path, &st)
	return realFile{st.Dev, st.Ino}, err == nil && st.Mode&unix.S_IFMT == unix.S_IFREG
}

// pin keeps the regular file at a real path in the shadow. Its caller holds the
// workspace's lock. A file that we may not read is not promoted in any case.
func (s *session) pin(path string) {
	file, regular := realFileAt(path)
	if !regular {
		return
	}
	ps := &s.pins
	ps.mu.Lock()
	defer ps.mu.Unlock()
	if p := ps.held[file]; p != nil {
		p.round = ps.round
		return
	}
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return
	}
	if ps.held == nil {
		ps.held = map[realFile]*pin{}
	}
	ps.held[file] = &pin{fd, ps.round}
	if spare := 256; len(ps.held) > ps.sweepAt+spare {
		ps.sweepAt = len(ps.held)
		go s.unpin()
	}
	if !ps.watching {
		ps.watching = true
		go s.watchPins()
	}
}

// watchPins polls, since nothing tells of the close of an O_PATH descriptor.
func (s *session) watchPins() {
	for more := true; more; {
		time.Sleep(time.Second)
		s.unpin()
		s.pins.mu.Lock()
		more = len(s.pins.held) > 0
		s.pins.watching = more
		s.pins.mu.Unlock()
	}
}

// unpin lets go of the files that no process has such a descriptor of.
func (s *session) unpin() {
	ps := &s.pins
	ps.mu.Lock()
	ps.round++
	round, none := ps.round, len(ps.held) == 0
	ps.mu.Unlock()
	if none {
		return
	}
	used := map[realFile]bool{}
	// Search in the order in which a descriptor travels: this process, its children,
	// theirs.
	for _, pid := range append([]tracee.TID{self}, self.Descendants()...) {
		for _, fd := range pid.Descriptors() {
			if d, _ := pid.Descriptor(fd); evadesLeases(d.Flags) {
				file, _ := realFileAt(ops.Link(int(pid), fd))
				used[file] = true
			}
		}
	}
	ps.mu.Lock()
	defer ps.mu.Unlock()
	maps.DeleteFunc(ps.held, func(file realFile, p *pin) bool {
		if used[file] {
			p.round = max(p.round, round)
		}
		// One search can miss a descriptor that is being passed on, so a pin goes only
		// after two.
		if p.round >= round-1 {
			return false
		}
		_ = unix.Close(p.fd)
		s.changed()
		return true
	})
	ps.sweepAt = len(ps.held)
}
