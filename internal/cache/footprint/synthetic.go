package footprint

import (
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/cache/probe"
	"github.com/vrift/vrift/internal/cache/runlog"
	"github.com/vrift/vrift/internal/cache/toolchain"
	"github.com/vrift/vrift/internal/vfs/observe"
)

// isSynthetic reports whether dir/name/rest is made up by the kernel.
func isSynthetic(dir, name, rest string) bool {
	return dir == "/" && (name == "proc" || name == "sys" || name == "dev" && !strings.HasPrefix(rest, "shm/"))
}

// harmless matches the synthetic files that a deterministic program may read:
// allocators, thread pools and runtimes size themselves by them.
var harmless = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`^(` + strings.Join([]string{
		`/dev/(null|zero|stdout|stderr|fd|fd/[12])`,
		`/proc/self(/task/\d+)?/(exe|maps|statm|stat|status|cgroup|mountinfo|mounts|auxv|limits|coredump_filter|comm|task|fd|fd/[12])`,
		`/proc/(meminfo|stat|loadavg|cgroups|filesystems|mounts|version_signature|net/if_inet6|net/ipv6_route)`,
		`/proc/sys/(vm/.*|kernel/(ngroups_max|threads-max|pid_max)|crypto/fips_enabled)`,
		`/sys/(fs/cgroup|kernel/mm|devices/system/(cpu|node))(/.*)?`,
	}, "|") + `)$`)
})

// synthetic judges an access to /proc, /sys or /dev.
func (f *Footprint) synthetic(a observe.Access, name string) {
	name = path.Clean(name)
	for _, self := range []string{"/proc/" + strconv.Itoa(a.PID) + "/", "/proc/thread-self/"} {
		if rest, ok := strings.CutPrefix(name, self); ok {
			name = "/proc/self/" + rest
		}
	}
	looks := a.Op == observe.Stat || a.Op == observe.Permit || a.Op == observe.Readlink ||
		a.Op == observe.Statfs || a.Op == observe.Xattr
	dir, base := path.Split(name)
	fd, _ := strconv.Atoi(base)
	own := (dir == "/dev/fd/" || dir == "/proc/self/fd/") && fd > 0 && !f.rules.KeepsToItsStreams && !slices.Contains(f.rules.Inherited, fd)
	switch {
	case looks && !leadsOut(name):
		f.lookedFor(name)
	case name == "/proc/cpuinfo":
		f.cpu = true
	case name == "/dev/urandom" && f.rules.CleansUp: // for the names of temporaries
	case name == "/dev/tty" && f.rules.KeepsToItsStreams: // for its width
		f.tty = true
	case name == "/dev/tty" && a.Flags&unix.O_NONBLOCK != 0: // bash tests for a terminal
	case own: // as in a shell's process substitution
	case harmless().MatchString(name):
	default:
		f.refuse(runlog.Because(runlog.SpecialFile, "used %s", name))
	}
}

// lookedFor makes it an input whether a path that the kernel makes up exists. Those
// that describe the caller itself always do.
func (f *Footprint) lookedFor(name string) {
	if _, known := f.madeUp[name]; known || harmless().MatchString(name) ||
		toolchain.HasPrefix(name+"/", "/proc/self/", "/dev/fd/", "/dev/std", "/dev/pts/") {
		return
	}
	info, err := f.prober.Look(name)
	f.madeUp[name] = entry.Input{Path: name, Answer: probe.Describe(info, probe.Errno(err), 0)}
}

// leadsOut reports whether a path passes through one of /proc's links to
// ordinary files.
func leadsOut(name string) bool {
	_, below, _ := strings.Cut(name, "/fd/")
	return strings.Contains(name, "/cwd/") || strings.Contains(name, "/root/") || strings.Contains(below, "/")
}
