package supervisor

import (
	"os"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/run/tracee"
	"github.com/vrift/vrift/internal/vfs/observe"
	"github.com/vrift/vrift/internal/vfs/ops"
	"github.com/vrift/vrift/internal/vfs/resolve"
)

// undisguise gives a path argument its true name, if it has a fixed one.
func (t *trap) undisguise(p ops.Path) ops.Path {
	if t.recording != nil {
		name := t.recording.disguise.Names.True(p.Name)
		p.Name, p.Renamed = name, name != p.Name
	}
	return p
}

// arguments returns the arguments with which a process of the recording is to execute a
// program. The disguise changes only those of the recorded command itself.
func (r *recording) arguments(pid tracee.TID, args []string) []string {
	if r.first.CompareAndSwap(0, int64(pid)); r.first.Load() == int64(pid) && r.disguise.Args != nil && slices.Equal(args, r.args) {
		return r.disguise.Args
	}
	return args
}

// shown returns the disguise as the process pid gets to know it.
func (r *recording) shown(pid tracee.TID) resolve.Disguise {
	d := r.disguise
	return resolve.Disguise{Names: d.Names, Twins: d.Twins, Clocks: d.Clocks, Scratch: d.Scratch, Directory: d.Directory && r.first.Load() == int64(pid)}
}

// twin returns a descriptor of what a disguised command is to read in place of the
// file at p, or -1.
func (t *trap) twin(p ops.Path, flags int) int {
	if t.recording != nil && path.Ext(p.Name) == ".so" && t.recording.disguise.Names.Holds(p.Name) {
		t.recording.plugins.Store(true)
	}
	if t.recording == nil || t.unreadable != nil || flags&(unix.O_ACCMODE|unix.O_CREAT|unix.O_TRUNC|unix.O_PATH|unix.O_DIRECTORY) != 0 ||
		!slices.Contains(t.recording.disguise.Twins, path.Ext(p.Name)) {
		return -1
	}
	f := t.recording.Twin(t.absolute(p))
	if f == nil {
		return -1
	}
	defer f.Close()
	fd, err := unix.FcntlInt(f.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	return either(err == nil, fd, -1)
}

// pluginCall serves the shim's report of a call of libc by a plug-in.
func (t *trap) pluginCall() (int64, error) {
	var call resolve.PluginCall
	if t.read(2, tracee.Bytes(&call)); t.recording == nil {
		return 0, nil
	}
	text := func(address uint64) string {
		s, _ := t.thread.String(address, unix.PathMax) // if it is bad, so is the call
		return s
	}
	file := func(fd int, name string) string {
		return t.absolute(t.undisguise(ops.Path{FD: fd, Name: name}))
	}
	// Neither old versions of stat nor checked ones make a difference here.
	name := strings.NewReplacer("64", "", "_chk", "", "__", "").Replace(text(call.Function))
	first, second := call.Args[0], call.Args[1]
	var q observe.Question
	switch name {
	case "getenv":
		q = observe.Question{About: observe.Variable, Subject: text(first)}
	case "time":
		program, _ := os.Readlink(t.thread.Path("exe"))
		q = observe.Question{About: observe.Clock, Subject: program}
	case "getcwd":
		q = observe.Question{About: observe.Location, Subject: file(unix.AT_FDCWD, "")}
	case "realpath", "canonicalize_file_name", "readlink":
		if given := text(first); path.IsAbs(given) && !strings.HasPrefix(given, "/proc/") {
			return 0, nil
		}
		q = observe.Question{About: observe.Location, Subject: file(unix.AT_FDCWD, "")}
	case "stat", "lstat":
		q = observe.Question{About: observe.Status, Subject: file(unix.AT_FDCWD, text(first))}
	case "xstat", "lxstat":
		q = observe.Question{About: observe.Status, Subject: file(unix.AT_FDCWD, text(second))}
	case "fstat":
		q = observe.Question{About: observe.Status, Subject: file(int(int32(first)), "")}
	case "fxstat":
		q = observe.Question{About: observe.Status, Subject: file(int(int32(second)), "")}
	case "fstatat", "statx":
		q = observe.Question{About: observe.Status, Subject: file(int(int32(first)), text(second))}
	default:
		return 0, nil
	}
	if t.ask(q, t.Args[4]); q.About != observe.Clock {
		t.recording.plugins.Store(true)
	}
	return 0, nil
}

// ask passes on a question of the code at an address.
func (t *trap) ask(q observe.Question, address uint64) {
	q.PID, q.Code = int(t.process.pid), t.process.codeAt(t.thread, address)
	t.recording.catchUp()
	t.recording.Ask(q)
}

// codeAt returns the path of the program or library that is mapped at an address.
func (p *process) codeAt(thread tracee.TID, address uint64) (name string) {
	const pageShift = 12
	p.change(func() { name = p.code[address>>pageShift] })
	if name == "" {
		name = thread.MappedAt(address)
		p.change(func() {
			if p.code == nil {
				p.code = map[uint64]string{}
			}
			p.code[address>>pageShift] = name
		})
	}
	return name
}
