// Package mapped finds the mappings that a lease cannot see.
//
// On overlayfs, and FUSE with passthrough, a mapping holds the file of the
// layer beneath, while a lease counts only those who hold the upper one. Once
// its descriptor is closed, such a mapping shows only in /proc.
package mapped

import (
	"os"
	"sync"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/proc"
)

// Hidden reports whether leases miss mappings on the file system of fd.
func Hidden(fd int) bool {
	var fs unix.Statfs_t
	return unix.Fstatfs(fd, &fs) == nil && (fs.Type == unix.OVERLAYFS_SUPER_MAGIC || fs.Type == unix.FUSE_SUPER_MAGIC)
}

// Use is how a file is mapped. Each use allows more than the one before.
type Use int

// The uses.
const (
	None    Use = iota
	Private     // its changes do not reach the file
	Shared      // not writable now, which mprotect may change
	Writable
)

// file is a device and an inode number, as /proc/PID/maps spells them.
type file struct{ device, inode string }

// Set is what all processes had mapped at one time.
type Set struct {
	uses map[file]Use
	// Incomplete is set if a process of one of this user's runs could not be looked into.
	Incomplete bool
}

// probing keeps the mappings that Use makes out of a Scan.
var probing sync.RWMutex

// Scan looks at every process that it may. A mapping that exists from before
// the call until after it is found, even if a fork passes it on meanwhile.
func Scan() *Set {
	probing.Lock()
	defer probing.Unlock()
	s := &Set{uses: map[file]Use{}}
	seen := map[proc.TID]bool{}
	// A process that ends before it is read may have left its mappings to a new child.
	for round, missed := 0, true; missed || round < 2; round++ {
		if missed = false; round == 50 {
			s.Incomplete = true
			break
		}
		for _, p := range proc.Processes() {
			if !seen[p] {
				seen[p] = true
				missed = !s.add(p) || missed
			}
		}
	}
	return s
}

// add notes the mappings of p, and reports whether p still had any.
func (s *Set) add(p proc.TID) bool {
	found, err := s.addThread(p)
	if err == nil && !found { // the first thread may have ended before the others
		for _, thread := range p.Threads() {
			if found, err = s.addThread(thread); found {
				break
			}
		}
	}
	if os.IsPermission(err) {
		s.Incomplete = s.Incomplete || inRun(p)
		return true
	}
	return found
}

func (s *Set) addThread(t proc.TID) (found bool, err error) {
	mappings, err := t.Mappings()
	for m := range mappings {
		use := Private
		if m.Shared && m.Writable {
			use = Writable
		} else if m.Shared {
			use = Shared
		}
		if found = true; m.Inode != "0" {
			f := file{m.Device, m.Inode}
			s.uses[f] = max(s.uses[f], use)
		}
	}
	return found, err
}

// inRun reports whether p is alive, and descends from a supervisor of this user.
func inRun(p proc.TID) bool {
	status, err := p.Status()
	for alive := status.State != 'Z'; alive && err == nil && status.Parent > 0; {
		name := status.Parent.Name()
		if status, err = status.Parent.Status(); name == "vriftd" && status.UID == os.Geteuid() {
			return true
		}
	}
	return false
}

// Use returns the strongest use of the file that is open for reading as fd. It
// maps the file to learn its numbers, which in /proc need not be those of stat.
func (s *Set) Use(fd int) (Use, error) {
	probing.RLock()
	defer probing.RUnlock()
	page, err := unix.Mmap(fd, 0, 1, unix.PROT_NONE, unix.MAP_PRIVATE)
	if err != nil {
		return None, os.NewSyscallError("mmap", err)
	}
	defer func() { _ = unix.Munmap(page) }()
	mappings, err := proc.Self.Mappings()
	if err != nil {
		return None, err
	}
	for m := range mappings {
		if m.Holds(uint64(uintptr(unsafe.Pointer(&page[0])))) {
			return s.uses[file{m.Device, m.Inode}], nil
		}
	}
	return None, os.ErrNotExist
}

var latest struct {
	sync.Mutex
	set *Set
	at  time.Time
}

// Recent returns a scan of the last second, for those who ask about many files.
func Recent() *Set {
	latest.Lock()
	defer latest.Unlock()
	if time.Since(latest.at) > time.Second {
		latest.set, latest.at = Scan(), time.Now()
	}
	return latest.set
}
