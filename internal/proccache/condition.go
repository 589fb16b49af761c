package proccache

import (
	"bufio"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/proccache/entry"
	"github.com/vrift/vrift/internal/proccache/environ"
	"github.com/vrift/vrift/internal/runlog"
)

// The names of conditions.
const (
	onVariable  = "$"          // before a pattern of variables that are not in the key
	onCPU       = "cpu"        // the processor's model and features
	onStreams   = "streams"    // whether the output streams are merged or closed
	onDisplay   = "display"    // whether they are terminals, and how wide
	onStdin     = "stdin"      // what kind of thing standard input is
	onDirectory = "directory"  // for a query that has used its directory after all
	onProgram   = "which "     // before a name that is looked for on PATH
	onLibraries = "libraries " // before names that the dynamic loader may have looked up
	onWidth     = "width "     // before a number of columns beyond which the width of /dev/tty makes no difference
)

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
	if columns, ok := strings.CutPrefix(name, onWidth); ok {
		enough, _ := strconv.Atoi(columns)
		return min(controllingWidth(j.PID), enough)
	}
	pattern := strings.TrimPrefix(name, onVariable)
	return strings.Join(slices.DeleteFunc(slices.Clone(j.ignored), func(v string) bool {
		return !environ.Match(pattern, environ.Name(v))
	}), "\x00")
}

func describeCondition(name string) runlog.Cause {
	what := map[string]string{
		onCPU:                    "the processor differs",
		onStreams:                "standard output and error are merged or closed differently",
		onDisplay:                "the terminal differs",
		onStdin:                  "standard input is of another kind",
		onVariable + environ.All: "a variable that is left out of the key differs, and it may read any",
		onDirectory:              "the directory differs",
	}[name]
	if strings.HasPrefix(name, onLibraries) {
		return *runlog.Because(runlog.InputChanged, "%s leads to other libraries", loaderCache)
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
	state := []any{j.Terminal[0] && j.tool.ReadsStdin(j.args) && !j.tool.Known(), j.Terminal[1], j.Terminal[2]}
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
