package supervisor

import (
	"os"
	"strconv"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/fspath"
	"github.com/vrift/vrift/internal/run/tracee"
	"github.com/vrift/vrift/internal/vfs/observe"
	"github.com/vrift/vrift/internal/vfs/ops"
	"github.com/vrift/vrift/internal/vfs/resolve"
)

// process is what the supervisor knows about one process of the run.
type process struct {
	pid tracee.TID
	dir int // its directory in /proc

	mu sync.Mutex
	inherited
	shim      uint64     // the address of the shim's state, once it has said hello
	name      string     // to give the process at that hello
	left      bool       // sees the real disk, until its next exec
	forChild  *recording // the recording that this trampoline's children belong to
	hosts     *nest      // the nested run that it supervises
	finishing func(*observe.Result)
	code      map[uint64]string // by page, the files that codeAt has found
}

// inherited is the part of a process's state that its children start with.
type inherited struct {
	recording *recording
	program   program // the promoted file that it executes
	pending   string  // what a trampoline is to execute, if its arguments do not say
	ownCreds  bool    // it has changed its ids
	chrooted  bool    // it sees the real disk for good
	nest      *nest   // the nested run that it belongs to
}

type program struct{ number, object uint64 }

// state returns a copy of what p's children inherit, and whether p sees the real disk.
func (p *process) state() (s inherited, outside bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.inherited, p.left || p.chrooted
}

func (p *process) change(edit func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	edit()
}

// tellShim stores a word in the state of p's shim, if it has one.
func (p *process) tellShim(offset uintptr, value uint32) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.shim != 0 {
		_ = p.pid.Write(p.shim+uint64(offset), tracee.Bytes(&value)) // fails only if p is exiting
	}
}

// reorient follows the move of a directory between plain and virtual, to the real path dir.
// It corrects the processes that stand in the directory or have it open, which still take
// it for the other kind.
func (ps *processes) reorient(dir string) {
	if info, err := os.Lstat(dir); err != nil || !info.IsDir() {
		return
	}
	for _, p := range ps.all() {
		inside := func(fd int) bool {
			target, _ := os.Readlink(ops.Link(int(p.pid), fd))
			return fspath.Within(target, dir)
		}
		if inside(unix.AT_FDCWD) {
			p.tellShim(resolve.CwdUnknownOffset, 1)
		}
		for _, fd := range p.pid.Descriptors() {
			if !inside(fd) {
				continue
			}
			if borrowed, err := p.pid.Borrow(fd); err == nil {
				ops.MarkVirtual(borrowed) // which means nothing outside the shadow
				_ = unix.Close(borrowed)
			}
		}
	}
}

// parseLink splits a link in /proc into its thread and its descriptor, which is
// negative for the links cwd and exe.
func parseLink(link string) (tid tracee.TID, fd int, last string) {
	parts := strings.Split(link, "/")
	if len(parts) < 4 {
		return 0, -1, ""
	}
	id, _ := strconv.Atoi(parts[2])
	last = parts[len(parts)-1]
	if fd, err := strconv.Atoi(last); err == nil {
		return tracee.TID(id), fd, last
	}
	return tracee.TID(id), -1, last
}

// Number implements ops.Handles.
func (ps *processes) Number(link string, object uint64) uint64 {
	tid, fd, last := parseLink(link)
	p := ps.of(tid)
	if p == nil {
		return 0
	}
	var shim uint64
	var executes program
	p.change(func() { shim, executes = p.shim, p.program })
	if last == "exe" && executes.object == object {
		return executes.number
	} else if fd < 0 {
		return 0
	}
	if d, _ := tid.Descriptor(fd); d.Lock > resolve.TagOffset {
		return uint64(d.Lock - resolve.TagOffset)
	}
	number, opened := resolve.Opened(fd, func(offset uintptr, into []byte) error { return tid.Read(shim+uint64(offset), into) })
	if shim == 0 || opened != object {
		return 0
	}
	return number
}

// Virtual implements ops.Handles. In doubt it says yes.
func (ps *processes) Virtual(link string) bool {
	tid, fd, _ := parseLink(link)
	p := ps.of(tid)
	if p == nil || fd < 0 {
		return true
	}
	borrowed, err := p.pid.Borrow(fd)
	if err != nil {
		return true
	}
	defer unix.Close(borrowed)
	signal, err := unix.FcntlInt(uintptr(borrowed), unix.F_GETSIG, 0)
	return err != nil || signal == resolve.VirtualSignal
}
