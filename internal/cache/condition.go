package cache

import (
	"bufio"
	"fmt"
	"os"
	"path"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/cache/environ"
	"github.com/vrift/vrift/internal/cache/runlog"
	"github.com/vrift/vrift/internal/vfs/observe"
	"github.com/vrift/vrift/internal/vfs/portable"
)

// The names of conditions.
const (
	onVariable    = "$"           // before the name of a variable that is not in the key, or everyVariable
	onCheckout    = "checkout "   // before the reason why the result belongs to its checkout
	onAttributes  = "attributes " // before a file whose extended attributes were read
	onTime        = "until "      // before the time at which the entry expires
	onParent      = "parent"      // the directory that holds the workspace
	onPlacement   = "placement"   // the way from the workspace to the build directory
	onAbove       = "above "      // before a name that is looked for above the workspace
	onCPU         = "cpu"         // the processor's model and features
	onStreams     = "streams"     // whether the output streams are merged or closed
	onDisplay     = "display"     // whether they are terminals, and how wide
	onStdin       = "stdin"       // what kind of thing standard input is
	onDirectory   = "directory"   // for a query that has used its directory after all
	onProgram     = "which "      // before a name that is looked for on PATH
	onLibraries   = "libraries "  // before names that the dynamic loader may have looked up
	onLibraryPath = "loader "     // before the same, for LD_LIBRARY_PATH
	onWidth       = "width "      // before a number of columns beyond which the width of /dev/tty makes no difference
)

// everyVariable stands for the names of all the variables that count.
const everyVariable = "*"

// condition returns a condition with today's value. The key salts the hash.
func (j *job) condition(name string) entry.Condition {
	return j.conditionOf(name, j.conditionValue(name))
}

func (j *job) conditionOf(name string, value any) entry.Condition {
	sum := cas.Sum(fmt.Append(slices.Clone(j.key[:]), value))
	return entry.Condition{Name: name, Hash: entry.Hash(sum[:])}
}

func (j *job) conditionValue(name string) any {
	switch name {
	case onDirectory:
		return j.Dir + "\x00" + j.logicalDir()
	case onParent:
		return path.Dir(j.names.Root)
	case onPlacement:
		return portable.Names{Root: j.names.Root}.Fix(j.names.Build)
	case onCPU:
		return cpuIdentity()
	case onStreams:
		return [...]bool{j.Merged, j.Closed[1], j.Closed[2]}
	case onDisplay:
		return j.displayState()
	case onStdin:
		return [...]bool{j.Closed[0], j.stdin != nil && j.stdin.Open}
	}
	if program, ok := strings.CutPrefix(name, onProgram); ok {
		return strings.Join(j.which(program), ":")
	}
	if names, ok := strings.CutPrefix(name, onLibraries); ok {
		return j.libraries().describe(names)
	}
	if names, ok := strings.CutPrefix(name, onLibraryPath); ok {
		return j.findLibraries(names)
	}
	if columns, ok := strings.CutPrefix(name, onWidth); ok {
		enough, _ := strconv.Atoi(columns)
		return min(controllingWidth(j.PID), enough)
	}
	if strings.HasPrefix(name, onCheckout) {
		return j.names.Root + "\x00" + j.names.Build
	}
	if file, ok := strings.CutPrefix(name, onAbove); ok {
		return j.above(file)
	}
	if file, ok := strings.CutPrefix(name, onAttributes); ok {
		return j.attributes(j.names.True(file))
	}
	if strings.HasPrefix(name, onTime) {
		return inTime(name)
	}
	if name == onVariable+everyVariable {
		return j.countedNames()
	}
	value, set := observe.Getenv(j.variablesNow, strings.TrimPrefix(name, onVariable))
	return []any{set, withPlaceholders(j.names.FixText(value), j.aliases)}
}

// attributes returns the extended attributes of a file, names and values.
func (j *job) attributes(file string) (all []string) {
	if rel, inside := j.relative(file); inside {
		file = j.opts.Root + "/" + rel
	}
	buffer := make([]byte, 64<<10) // the kernel's limit
	n, _ := unix.Listxattr(file, buffer)
	for name := range strings.SplitSeq(string(buffer[:max(n, 0)]), "\x00") {
		if n, err := unix.Getxattr(file, name, buffer); err == nil {
			all = append(all, name, string(buffer[:n]))
		}
	}
	return all
}

func (j *job) countedNames() (names []string) {
	for _, v := range j.variablesNow {
		if name := environ.Name(v); j.countsWhenCopied(name) {
			names = append(names, name)
		}
	}
	return names
}

// describeCondition says why a condition of e fails.
func (j *job) describeCondition(e *entry.Entry, name string) runlog.Cause {
	if why, ok := strings.CutPrefix(name, onCheckout); ok {
		return *runlog.Because(runlog.PathBakedIn, "the result belongs to one checkout: %s", why)
	}
	if file, ok := strings.CutPrefix(name, onAbove); ok {
		return *runlog.Because(runlog.InputChanged, "a %s above the workspace differs", file)
	}
	if file, ok := strings.CutPrefix(name, onAttributes); ok {
		return *runlog.Because(runlog.InputChanged, "the extended attributes of %s changed", j.names.True(file))
	}
	if strings.HasPrefix(name, onTime) {
		return *runlog.Because(runlog.Expired, "its last pass is over a day old")
	}
	if name == onVariable+everyVariable {
		for _, set := range j.countedNames() {
			if !slices.ContainsFunc(e.Conditions, func(c entry.Condition) bool { return c.Name == onVariable+set }) {
				name = onVariable + set
				break
			}
		}
	}
	what := map[string]string{
		onParent:                   "it looks above the workspace, which is in another directory",
		onPlacement:                "the build directory is in another place",
		onCPU:                      "the processor differs",
		onStreams:                  "standard output and error are merged or closed differently",
		onDisplay:                  "the terminal differs",
		onStdin:                    "standard input is of another kind",
		onVariable + everyVariable: "a variable is no longer set, and it may read any",
		onDirectory:                "the directory differs",
	}[name]
	if strings.HasPrefix(name, onLibraries) {
		return *runlog.Because(runlog.InputChanged, "%s leads to other libraries", loaderCache)
	}
	if strings.HasPrefix(name, onLibraryPath) {
		return *runlog.Because(runlog.VariableDiff, "%s leads to other libraries", libraryPath)
	}
	if strings.HasPrefix(name, onWidth) {
		what = "the terminal's width differs"
	}
	if program, ok := strings.CutPrefix(name, onProgram); ok {
		return *runlog.Because(runlog.VariableDiff, "PATH leads to another %s", program)
	}
	if what != "" {
		return runlog.Cause{Reason: runlog.SettingDiff, Detail: what}
	}
	return *runlog.Because(runlog.VariableDiff, "%s differs", strings.TrimPrefix(name, onVariable))
}

func (j *job) displayState() []any {
	state := []any{j.Terminal[0] && j.tool.ReadsStdin(j.call.Args) && !j.tool.KeepsToItsStreams, j.Terminal[1], j.Terminal[2]}
	for _, arg := range j.Args {
		if j.tool.IsDisplay(arg) {
			state = append(state, arg)
		}
	}
	for fd := 1; fd <= 2; fd++ {
		if j.Terminal[fd] {
			state = append(state, width(fmt.Sprintf("/proc/%d/fd/%d", j.PID, fd)))
		}
	}
	return state
}

// cpuIdentity describes the first processor, without what varies as it runs.
var cpuIdentity = sync.OnceValue(func() string {
	identity := runtime.GOARCH
	f, err := os.Open("/proc/cpuinfo")
	if err != nil {
		host, _ := os.Hostname()
		return identity + host
	}
	defer f.Close()
	for lines := bufio.NewScanner(f); lines.Scan() && lines.Text() != ""; {
		if line := lines.Text(); !strings.HasPrefix(line, "cpu MHz") && !strings.HasPrefix(strings.ToLower(line), "bogomips") {
			identity += "\n" + line
		}
	}
	return identity
})
