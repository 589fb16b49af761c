package proccache

import (
	"path"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vrift/vrift/internal/observe"
	"github.com/vrift/vrift/internal/proccache/entry"
	"github.com/vrift/vrift/internal/proccache/environ"
	"github.com/vrift/vrift/internal/proccache/footprint"
	"github.com/vrift/vrift/internal/proccache/profile"
	"github.com/vrift/vrift/internal/runlog"
)

// recording follows a command that runs for real. It implements
// observe.Recording.
type recording struct {
	*job
	started  time.Time
	files    *footprint.Footprint
	unlisted bool
	foreign  string // PWD, if that is not the command's directory

	launched atomic.Bool  // whether the command itself has been executed
	seeding  atomic.Int64 // the latest process that may read /dev/urandom
	usedDir  atomic.Bool  // whether it has used a path in its directory

	state     sync.Mutex
	unshimmed map[int]bool               // the processes whose program has not loaded the shim
	opened    map[int]string             // the file that a linker opened last
	asked     map[string]bool            // patterns of the variables that count
	routine   map[string]bool            // those that a toolchain's own code asked for
	sought    map[string]entry.Condition // by the name of a program
	words     []string                   // the arguments of programs that are no part of a toolchain
	scripted  bool                       // whether there were any
	native    bool
	calendar  bool
}

func (j *job) record() *recording {
	r := &recording{
		job: j, started: time.Now(),
		unshimmed: map[int]bool{}, opened: map[int]string{},
		asked: map[string]bool{}, routine: map[string]bool{}, sought: map[string]entry.Condition{},
	}
	rules := j.rules()
	r.files, r.unlisted = footprint.New(j.prober, rules, &j.claims), len(rules.Unlisted) > 0
	if j.refusal == nil && j.stdin != nil {
		j.refusal = j.stdin.Watch()
	}
	if j.refusal == nil {
		j.refusal = j.others.Watch()
	}
	if j.refusal != nil {
		r.files.Refuse(j.refusal)
	}
	if pwd, _ := environ.Lookup(j.Env, "PWD"); pwd != j.Dir && j.logicalDir() == "" && !j.mayName(pwd) {
		r.foreign = pwd
	}
	if j.tool.Shares {
		j.sharing.Lock()
		j.sharers++
		j.sharing.Unlock()
	}
	return r
}

// mayName reports whether the command may have another reason to look at dir
// than that PWD names it.
func (j *job) mayName(dir string) bool {
	return !j.tool.Known() || slices.ContainsFunc(j.args, func(arg string) bool { return strings.HasSuffix(arg, dir) })
}

func (j *job) rules() footprint.Rules {
	canonical := func(dirs []string) []string {
		for i, dir := range dirs {
			info, _ := j.opts.View.Look(absolute(j.Dir, dir), true)
			dirs[i] = info.Path
		}
		return dirs
	}
	unlisted, listed := j.tool.UnlistedDirs(j.args)
	listed = canonical(listed)
	incremental := canonical(j.tool.Scratch.Values(j.args))
	_, jobserver := j.jobserver()
	return footprint.Rules{
		Known:      j.tool.Known(),
		Overwrites: j.tool.Overwrites,
		Unlisted:   slices.DeleteFunc(canonical(unlisted), func(dir string) bool { return slices.Contains(listed, dir) }),
		Jobserver:  jobserver,
		Inherited:  j.others.Numbers,
		Umask:      j.Umask,
		Scratch: func(file string) bool {
			// Every Java machine keeps its counters in the second.
			return len(incremental) > 0 && slices.Contains(incremental, path.Dir(file)) && profile.IsSession(path.Base(file)) ||
				strings.HasPrefix(file, "/tmp/hsperfdata_")
		},
	}
}

// Access implements observe.Recording.
func (r *recording) Access(a observe.Access) {
	// Compilers stat PWD to see whether it names their directory; the key says.
	if environ.IsShim(a.Path) && a.Op == observe.Open || a.Op == observe.Stat && a.Path == r.foreign || r.inVain(a) {
		return
	}
	if a.Path == "/dev/urandom" && r.seeding.Load() == int64(a.PID) {
		return
	}
	if name, missing := r.searchesProgram(a); name != "" {
		if r.seek(name); missing {
			return
		}
	}
	if r.anywhere && strings.HasPrefix(a.Path, r.Dir) {
		r.usedDir.Store(true)
	}
	if r.tool.Overwrites && (a.Op == observe.Open || a.Op == observe.Remove) {
		r.state.Lock()
		last, peeks := r.opened[a.PID]
		if peeks {
			r.opened[a.PID] = a.Path
		}
		r.state.Unlock()
		if a.Op == observe.Remove && last == a.Path {
			r.files.Peeked(a.Path)
		}
	}
	r.files.Access(a)
}

// seek notes where PATH leads for a program's name.
func (r *recording) seek(name string) {
	r.state.Lock()
	defer r.state.Unlock()
	if _, ok := r.sought[name]; !ok {
		r.sought[name] = r.condition(onProgram + name)
	}
}

// Exec implements observe.Recording.
func (r *recording) Exec(c observe.Command) {
	for _, file := range c.Loads {
		r.files.Load(file)
	}
	if dir, name := path.Split(c.Path); r.onProgramPath(dir) && r.launched.Load() {
		r.seek(name)
	}
	r.launched.Store(true)
	if slices.ContainsFunc(c.Loads, profile.SeedsItself) {
		r.seeding.Store(int64(c.PID))
	}
	args := r.expand(c.Args, c.Dir, 0)
	r.state.Lock()
	defer r.state.Unlock()
	if r.unshimmed[c.PID] {
		r.asked[environ.All] = true
	}
	r.unshimmed[c.PID] = true
	if profile.PeeksAtOutput(c.Path) {
		r.opened[c.PID] = ""
	}
	r.native = r.native || slices.ContainsFunc(args, profile.Native)
	if !r.tool.Known() || slices.ContainsFunc(c.Loads, func(file string) bool { return !profile.Toolchain(file) }) {
		r.scripted, r.words = true, append(r.words, args...)
	}
}

// Watched implements observe.Recording.
func (r *recording) Watched() []string {
	return append(slices.Clip(r.env.Patterns()), libraryPath, programPath)
}

// Shimmed implements observe.Recording.
func (r *recording) Shimmed(pid int) {
	r.state.Lock()
	defer r.state.Unlock()
	delete(r.unshimmed, pid)
}

// Getenv implements observe.Recording.
func (r *recording) Getenv(_ int, name, caller string) {
	r.state.Lock()
	defer r.state.Unlock()
	if r.tool.Known() && isRoutine(name) && (profile.Toolchain(caller) || environ.IsShim(caller) || path.Base(caller) == "make") {
		r.routine[name] = true
	} else {
		r.asked[name] = true
	}
}

// Calendar implements observe.Recording.
func (r *recording) Calendar(int) {
	if r.tool.Known() {
		r.files.Refuse(runlog.Because(runlog.Clock, "asked for the date or time, as __DATE__ and __TIME__ do"))
	}
	r.state.Lock()
	defer r.state.Unlock()
	r.calendar = true
}

// Blind implements observe.Recording.
func (r *recording) Blind(why string) { r.files.Refuse(runlog.Because(runlog.Unmodelled, "%s", why)) }

// Abort implements observe.Recording.
func (r *recording) Abort() {
	r.end()
	r.close()
	r.log(r.process(runlog.NotCached, observe.Result{}, nil), runlog.Because(runlog.Interrupted, "was interrupted, or left a process running"))
}

func (r *recording) end() {
	r.files.Release()
	r.closeDescriptors()
	if r.tool.Shares {
		r.sharing.Lock()
		r.sharers--
		r.sharing.Unlock()
	}
}
