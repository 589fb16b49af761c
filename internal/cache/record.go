package cache

import (
	"maps"
	"path"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/cache/environ"
	"github.com/vrift/vrift/internal/cache/footprint"
	"github.com/vrift/vrift/internal/cache/runlog"
	"github.com/vrift/vrift/internal/cache/toolchain"
	"github.com/vrift/vrift/internal/cache/toolchain/builtin"
	"github.com/vrift/vrift/internal/vfs/observe"
	"github.com/vrift/vrift/internal/vfs/portable"
)

// recording follows a command that runs for real. It implements
// observe.Recording.
type recording struct {
	*job
	started    time.Time
	files      *footprint.Footprint
	disguise   observe.Disguise
	stateDir   string // the incremental state, if it is to become a seed
	scratch    func(file string) bool
	program    *program      // the output that is linked in place of being stored
	undeclared []entry.Input // what that state depends on, unknown to the compiler
	unlisted   bool
	foreign    string // PWD, if that is not the command's directory

	launched atomic.Bool  // whether the command itself has been executed
	seeding  atomic.Int64 // the latest process that may read /dev/urandom
	usedDir  atomic.Bool  // whether it has used a path in its directory

	state     sync.Mutex
	unshimmed map[int]bool               // the processes whose program has not loaded the shim
	tools     map[int]bool               // the processes that run a toolchain's own program
	opened    map[int]string             // the file that a linker opened last
	written   map[string]bool            // the paths that may be outputs, as they were given
	asked     map[string]bool            // the variables that were asked for, and whether by a plug-in
	sought    map[string]entry.Condition // the searches that stand in for look-ups, by name
	stateName string                     // the command's own directory in stateDir
	belongs   string                     // why the result belongs to this checkout
	knowsPath bool                       // it has asked for a variable that holds a true path
	tainted   bool                       // a true path has reached an output, and so perhaps its state
	scripted  bool                       // it has run a program that is no part of a toolchain
	native    bool
	calendar  bool
}

func (j *job) record() *recording {
	r := &recording{
		job: j, started: time.Now(), unshimmed: map[int]bool{}, tools: map[int]bool{}, opened: map[int]string{},
		written: map[string]bool{}, asked: map[string]bool{}, sought: map[string]entry.Condition{},
	}
	if r.dropOldBulk(); j.edited && j.outer == nil {
		// Whoever removes a program's last name waits for its pages to be freed. Linkers do that aside.
		j.links.Drop(j.key, j.opts.Root)
	}
	r.dress()
	rules := j.rules(r.disguise.Scratch)
	claims := &j.claims
	if j.outer != nil {
		claims = &footprint.Claims{} // the outer recording claims its outputs
	}
	r.files, r.unlisted, r.scratch = footprint.New(j.prober, rules, claims), len(rules.Unlisted) > 0, rules.Scratch
	if j.refusal == nil && j.stdin != nil {
		j.refusal = j.stdin.Watch()
	}
	if j.refusal == nil {
		j.refusal = j.others.Watch()
	}
	if j.refusal != nil {
		r.files.Refuse(j.refusal)
	}
	if pwd, _ := observe.Getenv(j.Env, "PWD"); pwd != j.Dir && j.logicalDir() == "" && !j.mayName(pwd) {
		r.foreign = pwd
	}
	if j.tool.Shares {
		j.sharing.Lock()
		j.sharers++
		j.sharing.Unlock()
	}
	return r
}

// dress decides on the command's disguise. One that has none must not read fixed
// names either.
func (r *recording) dress() {
	if r.disguise.Clocks = r.tool.ClockCounts; !r.tool.Whole {
		return
	}
	if r.names == (portable.Names{}) || r.opaque != "" || r.Elsewhere {
		r.hydrate(r.call.Args, true)
		return
	}
	r.disguise = observe.Disguise{Names: r.names, Twins: r.tool.Twins}
	if r.tool.Disguise == nil || r.tool.IsQuery(r.call.Args) {
		return
	}
	d := r.tool.Disguise(r.call)
	if r.disguise.Directory, r.disguise.Scratch = d.Directory, d.Scratch; d.Args != nil {
		r.disguise.Args = slices.Concat(r.Args[:1], d.Args)
	}
	if d.State != "" && r.refusal == nil && r.sow(d.State) {
		r.stateDir = d.State
	}
}

// Disguise implements observe.Recording.
func (r *recording) Disguise() observe.Disguise { return r.disguise }

// mayName reports whether the command may have another reason to look at dir
// than that PWD names it.
func (j *job) mayName(dir string) bool {
	return !j.tool.Whole || slices.ContainsFunc(j.call.Args, func(arg string) bool { return strings.HasSuffix(arg, dir) })
}

func (j *job) rules(scratch []observe.Pattern) footprint.Rules {
	canonical := func(dirs []string) []string {
		for i, dir := range dirs {
			info, _ := j.opts.View.Look(j.call.Abs(dir), true)
			dirs[i] = info.Path
		}
		return dirs
	}
	var unlisted, listed []string
	if j.tool.Unlisted != nil {
		unlisted, listed = j.tool.Unlisted(j.call)
	}
	listed = canonical(listed)
	states := canonical(j.tool.State.Values(j.call.Args))
	_, jobserver := j.jobserver()
	return footprint.Rules{
		Traits:    j.tool.Traits,
		Names:     j.names,
		Libraries: j.tool.Twins,
		Unlisted:  slices.DeleteFunc(canonical(unlisted), func(dir string) bool { return slices.Contains(listed, dir) }),
		Jobserver: jobserver,
		Inherited: j.others.Numbers,
		Umask:     j.Umask,
		Scratch: func(file string) bool {
			return builtin.All.IsScratch(file) || slices.ContainsFunc(scratch, func(p observe.Pattern) bool { return p.Matches(file) }) || slices.ContainsFunc(states, func(dir string) bool {
				rest, below := strings.CutPrefix(file, dir+"/")
				name, _, _ := strings.Cut(rest, "/")
				return below && j.tool.IsState(name)
			})
		},
	}
}

// Access implements observe.Recording.
func (r *recording) Access(a observe.Access) {
	// Compilers stat PWD to see whether it names their directory; the key says.
	if environ.IsShim(a.Path) && a.Op == observe.Open || a.Op == observe.Stat && a.Path == r.foreign {
		return
	}
	if a.Path == "/dev/urandom" && r.seeding.Load() == int64(a.PID) {
		return
	}
	if name := r.ascends(a); name != "" {
		r.seek(onAbove + name)
		return
	}
	if name, missing := r.searchesProgram(a); name != "" {
		if r.seek(onProgram + name); missing {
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
	if a.Op == observe.Xattr && !r.tool.IgnoresMetadata && !r.files.Wrote(a.Path) {
		r.seek(onAttributes + r.names.Fix(a.Path))
	}
	r.tellOuter(a)
	r.noteWrite(a)
	if r.files.Access(a); a.Op == observe.Stat && r.tool.IgnoresMetadata && !r.isTool(a.PID) {
		r.files.Examine(a.Path)
	}
}

// isTool reports whether the tool's traits hold for a process.
func (r *recording) isTool(pid int) bool {
	r.state.Lock()
	defer r.state.Unlock()
	return !r.scripted || r.tools[pid]
}

// noteWrite keeps track of the outputs apart from the footprint, which gives up
// once the command cannot be cached.
func (r *recording) noteWrite(a observe.Access) {
	writes := a.Op == observe.Open && a.Flags&(unix.O_ACCMODE|unix.O_CREAT) != 0 || a.Op == observe.Rename || a.Op == observe.Link
	if !writes && a.Op != observe.Remove {
		return
	}
	r.state.Lock()
	defer r.state.Unlock()
	if rest, ok := strings.CutPrefix(a.Path, r.stateDir+"/"); ok && r.stateDir != "" {
		r.stateName, _, _ = strings.Cut(rest, "/")
	}
	if a.Op == observe.Remove || r.scratch(a.Path) {
		delete(r.written, a.Path)
		return
	}
	r.written[a.Path] = true
	if r.isRules(a.Path) {
		r.dropBulk(a.Path)
	}
}

func (r *recording) writtenFiles() []string {
	r.state.Lock()
	defer r.state.Unlock()
	return slices.Sorted(maps.Keys(r.written))
}

// seek notes today's answer to a search, as a condition.
func (r *recording) seek(condition string) {
	r.state.Lock()
	defer r.state.Unlock()
	if _, ok := r.sought[condition]; !ok {
		r.sought[condition] = r.condition(condition)
	}
}

// Exec implements observe.Recording.
func (r *recording) Exec(c observe.Command) {
	for _, file := range c.Loads {
		r.files.Load(file)
	}
	args := r.expand(c.Args, c.Dir, 0)
	child := r.launched.Swap(true)
	if dir, name := path.Split(c.Path); child && r.onProgramPath(dir) {
		r.seek(onProgram + name)
	}
	if slices.ContainsFunc(c.Loads, builtin.All.Seeds) {
		r.seeding.Store(int64(c.PID))
	}
	scripted := !r.tool.AsksForVariables || slices.ContainsFunc(c.Loads, func(file string) bool { return !r.owns(file) })
	if r.tool.Authored && !child {
		scripted = r.copiesEnvironment(c.Loads[0])
	}
	r.state.Lock()
	defer r.state.Unlock()
	r.scripted = r.scripted || scripted || r.unshimmed[c.PID]
	r.unshimmed[c.PID], r.tools[c.PID] = true, !scripted
	if builtin.All.Peeks(c.Path) {
		r.opened[c.PID] = ""
	}
	r.native = r.native || slices.ContainsFunc(args, toolchain.Native)
}

// Shimmed implements observe.Recording.
func (r *recording) Shimmed(pid int) {
	r.state.Lock()
	defer r.state.Unlock()
	delete(r.unshimmed, pid)
}

// Ask implements observe.Recording.
func (r *recording) Ask(q observe.Question) {
	plugin := q.Code != "" && r.tool.Whole && !environ.IsShim(q.Code) && !r.isInstalled(q.Code)
	switch {
	case q.About == observe.Calendar && r.tool.DatesOnRequest:
		r.files.Refuse(runlog.Because(runlog.Clock, "asked for the date or time, as __DATE__ and __TIME__ do"))
	case q.About == observe.Clock && plugin:
		r.files.Refuse(runlog.Because(runlog.Clock, "its plug-in %s read the clock", path.Base(q.Code)))
	case q.About == observe.Clock && r.tool.ClockCounts && !environ.IsShim(q.Code) && !builtin.All.ReadsClock(q.Subject) && !r.owns(q.Subject):
		r.files.Refuse(runlog.Because(runlog.Clock, "%s read the clock", r.nameOf(q.Subject)))
	case q.About == observe.Status && plugin && path.IsAbs(q.Subject):
		r.files.Examine(q.Subject)
	}
	r.state.Lock()
	defer r.state.Unlock()
	switch {
	case q.About == observe.Variable:
		r.asked[q.Subject] = r.asked[q.Subject] || plugin || r.tool.Authored
	case q.About == observe.Calendar:
		r.calendar = true
	case q.About == observe.Location && plugin && r.names.Holds(q.Subject):
		r.belong("its plug-in " + path.Base(q.Code) + " asked for the directory")
	}
}

// nameOf returns a word for the program at file, which may be the command's own.
func (r *recording) nameOf(file string) string {
	if r.names.Holds(file) || strings.HasPrefix(file, r.opts.Store.Root()) {
		return "its own code"
	}
	return path.Base(file)
}

// Blind implements observe.Recording.
func (r *recording) Blind(why string) { r.files.Refuse(runlog.Because(runlog.Unmodelled, "%s", why)) }

// Abort implements observe.Recording.
func (r *recording) Abort() {
	if r.outer != nil {
		r.outer.Blind("a compiler of its was interrupted")
	}
	r.deliverWritten(nil)
	r.noteBaked(r.writtenFiles())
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
