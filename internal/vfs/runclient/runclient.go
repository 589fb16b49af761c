// Package runclient is for vrift's own commands when they are started within a
// run, as from `vrift shell`.
package runclient

import (
	"path/filepath"
	"strings"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/vfs/resolve"
)

func ask(request uintptr, operand unsafe.Pointer) (int, error) {
	fd := resolve.RequestFD
	n, _, errno := unix.Syscall6(unix.SYS_READLINKAT, uintptr(fd), request, uintptr(operand), 0, 0, 0)
	if errno != 0 {
		return -1, errno
	}
	return int(n), nil
}

// root is the real path of the run's workspace, or "" outside a run.
var root = sync.OnceValue(func() string {
	var path [unix.PathMax]byte
	n, _ := ask(resolve.AskRoot, unsafe.Pointer(&path))
	return string(path[:max(n, 0)])
})

// Run reports whether this process is part of a run.
func Run() bool { return root() != "" }

var leavers struct {
	sync.Mutex
	count int
}

// Leave makes this process see the real disk until back is called: no /vrift,
// no bindings, no /vrift-workspace. Its children see the run's files as usual.
// A process must leave before it locks the run's volume, or the supervisor
// would wait for that lock while serving it.
func Leave() (back func()) {
	step := func(by, edge int, request uintptr) {
		leavers.Lock()
		defer leavers.Unlock()
		if leavers.count += by; leavers.count == edge {
			_, _ = ask(request, nil) // fails outside a run
		}
	}
	step(1, 1, resolve.AskLeave)
	return func() { step(-1, 0, resolve.AskReturn) }
}

// RealDir returns the real directory for one that the run's processes name by a
// path of the run's own. For one in /vrift, that is the workspace.
func RealDir(dir string) string {
	if !Run() {
		return dir
	}
	clean := filepath.Clean(dir) + "/"
	if rest, ok := strings.CutPrefix(clean, resolve.StableRoot+"/"); ok {
		return filepath.Join(root(), rest)
	}
	if strings.HasPrefix(clean, resolve.VirtualRoot+"/") {
		return root()
	}
	return dir
}

// StartDaemon has the supervisor start the daemon of the run's VRIFT_HOME. One
// started from within would be part of the run for as long as it lives.
func StartDaemon() error {
	_, err := ask(resolve.AskDaemon, nil)
	return err
}

// Root returns the real path of the run's workspace, or "" outside a run.
func Root() string { return root() }

// MayNest returns EPERM if this process has become another user or changed its
// root since the run began, and EINVAL if the run's release cannot nest runs.
func MayNest() error {
	_, err := Nest(0)
	return err
}

// Nest makes this process the supervisor of a run within the run, and returns
// the socket on which that run's trapped calls arrive.
func Nest(version uint32) (int, error) {
	fd := resolve.RequestFD
	n, _, errno := unix.Syscall6(unix.SYS_READLINKAT, uintptr(fd), resolve.AskNest, uintptr(version), 0, 0, 0)
	if errno != 0 {
		return -1, errno
	}
	return int(n), nil
}
