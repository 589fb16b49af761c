package proccache

import (
	"bufio"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/proccache/entry"
	"github.com/vrift/vrift/internal/proccache/environ"
	"github.com/vrift/vrift/internal/runlog"
)

// The names of conditions.
const (
	onVariable = "$"       // before a pattern of variables that are not in the key
	onCPU      = "cpu"     // the processor's model and features
	onStreams  = "streams" // whether the output streams are merged or closed
	onDisplay  = "display" // whether they are terminals, and how wide
	onStdin    = "stdin"   // what kind of thing standard input is
)

// condition returns a condition with today's value. The key salts the hash.
func (j *job) condition(name string) entry.Condition {
	var value any
	switch name {
	case onCPU:
		value = cpuIdentity()
	case onStreams:
		value = [...]bool{j.Merged, j.Closed[1], j.Closed[2]}
	case onDisplay:
		value = j.displayState()
	case onStdin:
		value = [...]bool{j.Closed[0], j.stdin != nil && j.stdin.Open}
	default:
		pattern := strings.TrimPrefix(name, onVariable)
		value = strings.Join(slices.DeleteFunc(slices.Clone(j.ignored), func(v string) bool {
			return !environ.Match(pattern, environ.Name(v))
		}), "\x00")
	}
	sum := cas.Sum(fmt.Append(slices.Clone(j.key[:]), value))
	return entry.Condition{Name: name, Hash: entry.Hash(sum[:])}
}

func describeCondition(name string) runlog.Cause {
	what := map[string]string{
		onCPU:                    "the processor differs",
		onStreams:                "standard output and error are merged or closed differently",
		onDisplay:                "the terminal differs",
		onStdin:                  "standard input is of another kind",
		onVariable + environ.All: "a terminal, session or CI variable differs, and it may read any",
	}[name]
	if what != "" {
		return runlog.Cause{Reason: runlog.SettingDiff, Detail: what}
	}
	return *runlog.Because(runlog.VariableDiff, "%s differs", strings.TrimPrefix(name, onVariable))
}

func (j *job) displayState() []any {
	state := []any{j.Terminal[0] && !j.tool.Known(), j.Terminal[1], j.Terminal[2]}
	for _, arg := range j.Args {
		if j.tool.IsDisplay(arg) {
			state = append(state, arg)
		}
	}
	for fd := 1; fd <= 2; fd++ {
		if j.Terminal[fd] {
			state = append(state, width(j.PID, fd))
		}
	}
	return state
}

func width(pid, fd int) uint16 {
	tty, err := unix.Open(fmt.Sprintf("/proc/%d/fd/%d", pid, fd), unix.O_WRONLY|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return 0
	}
	defer unix.Close(tty)
	size, err := unix.IoctlGetWinsize(tty, unix.TIOCGWINSZ)
	if err != nil {
		return 0
	}
	return size.Col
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
