package supervisor

import (
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/vfs/observe"
	"github.com/vrift/vrift/internal/vfs/resolve"
)

// recording puts a command's access log and its trapped calls in one order. Each
// change to a file is trapped, so the notes before it are read before it happens.
type recording struct {
	observe.Recording
	disguise observe.Disguise
	args     []string     // the command's own
	first    atomic.Int64 // its process
	launched atomic.Bool  // whether it has been executed
	plugins  atomic.Bool  // whether a plug-in has made itself known

	mu      sync.Mutex
	log     *resolve.AccessLog // nil until a process asks for it, and after the end
	ended   bool
	servers []boundSocket
}

var looks = map[resolve.Look]observe.Op{
	resolve.LookStat: observe.Stat, resolve.LookAccess: observe.Permit,
	resolve.LookReadlink: observe.Readlink, resolve.LookOpen: observe.Open,
}

func (r *recording) catchUp() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.log == nil {
		return
	}
	r.log.Read(func(n resolve.Note) {
		if n.Look == resolve.LookVariable {
			r.Ask(observe.Question{About: observe.Variable, Subject: n.Path, PID: n.PID})
			return
		}
		r.Recording.Access(observe.Access{
			Op: looks[n.Look], Path: n.Path, Follow: n.Follow, Flags: n.Flags, PID: n.PID,
			Found: &observe.Info{Path: n.Canonical, Mode: n.Mode, Dev: n.Dev, Ino: n.Ino, Size: n.Size, Mtime: n.Mtime, Ctime: n.Ctime},
		})
	})
}

func (r *recording) Access(a observe.Access) {
	r.catchUp()
	r.Recording.Access(a)
}

func (r *recording) Exec(c observe.Command) {
	r.catchUp()
	r.Recording.Exec(c)
	r.launched.Store(true)
}

// end finishes the recording, or aborts it if there is no result. Only the
// first call counts.
func (r *recording) end(result *observe.Result) {
	r.catchUp()
	r.mu.Lock()
	again := r.ended
	if r.log != nil {
		_ = r.log.Close()
	}
	r.log, r.ended = nil, true
	r.mu.Unlock()
	switch {
	case again:
	case result != nil:
		r.Finish(*result)
	default:
		r.Abort()
	}
}

// shareAccessLog returns a new descriptor of the access log.
func (r *recording) shareAccessLog() (fd int, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.ended {
		return -1, unix.EINVAL
	}
	if r.log == nil {
		if r.log, err = resolve.NewAccessLog(); err != nil {
			return -1, err
		}
	}
	return unix.FcntlInt(uintptr(r.log.FD), unix.F_DUPFD_CLOEXEC, 0)
}
