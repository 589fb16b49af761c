// Package doctor finds out what keeps vrift from working fully on a machine.
package doctor

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/vrift/vrift/internal/run/enable"
	"github.com/vrift/vrift/internal/run/seccomp"
	"github.com/vrift/vrift/internal/run/supervisor"
	"github.com/vrift/vrift/internal/store/home"
	"github.com/vrift/vrift/internal/vfs/runclient"
	"github.com/vrift/vrift/internal/vfs/state"
)

// Check is one thing that vrift relies on.
type Check struct {
	Name string `json:"name"`
	OK   bool   `json:"ok"`
	// Optional is set if builds are cached without it.
	Optional bool `json:"optional,omitempty"`
	// If it is not OK: the cause, what does not work for it, and what would help.
	Why    string `json:"why,omitempty"`
	Lost   string `json:"lost,omitempty"`
	Remedy string `json:"remedy,omitempty"`
}

// Report is the result of all checks. It is OK if all are that are not optional.
type Report struct {
	OK     bool    `json:"ok"`
	Checks []Check `json:"checks"`
	// Enable tells whether plain build tools use vrift, which is no fault either way.
	Enable enable.Status `json:"enable"`
}

func (r *Report) add(name string, failure error, lost, remedy string) bool {
	c := Check{Name: name, OK: failure == nil}
	if failure != nil {
		c.Why, c.Lost, c.Remedy, r.OK = failure.Error(), lost, remedy, false
	}
	r.Checks = append(r.Checks, c)
	return c.OK
}

func (r *Report) addOptional(name string, failure error, lost, remedy string) {
	ok := r.OK
	r.add(name, failure, lost, remedy)
	r.OK, r.Checks[len(r.Checks)-1].Optional = ok, true
}

// Examine runs the checks. Root is a workspace's directory, or any other that
// stands for the file system that workspaces will be on.
func Examine(root string) Report {
	r := Report{OK: true, Enable: enable.Examine()}
	installed := r.add("installation", installation(), "vrift run", "install vrift again")
	h, err := home.OpenOwn()
	if err == nil {
		_, err = h.Store()
	}
	r.add("store", err, "all but `vrift run`, whose commands run on real paths, uncached", "set VRIFT_HOME to a directory of your own")
	if installed && !runclient.Run() { // a run shows that the filter works, and allows no second listener
		r.safetyNet()
	}
	near := []string{filepath.Join(root, state.Dir), root, h.Dir}
	if err == nil {
		r.add("locks", cmp.Or(withScratch(lock, h.Dir), withScratch(lock, h.CASRoot, h.Dir), withScratch(lock, near...)),
			"every command", "use a file system that has locks")
	}
	r.addOptional("leases", withScratch(lease, near...), "promotion: virtual files stay in .vrift/shadow, and take space in each workspace",
		"keep the workspace on a local file system, and set fs.leases-enable to 1")
	return r
}

func installation() error {
	for _, name := range []string{home.Daemon, home.Trampoline, home.Shim} {
		if path, err := home.Part(name); err != nil {
			return err
		} else if name == home.Shim && strings.ContainsAny(path, " :") {
			return fmt.Errorf("%s cannot be preloaded, because of the space or colon in its path", path)
		}
	}
	return nil
}

func (r *Report) safetyNet() {
	s, err := supervisor.Probe()
	if s.Unsupported != "" {
		err = errors.New(s.Unsupported)
	}
	if !r.add("seccomp user notification", err, "the process cache, /vrift, bindings and --stable: commands run on real paths, uncached",
		"use Linux 5.14 or later, no other seccomp supervisor, and a container profile that allows seccomp and process_vm_readv") {
		return
	}
	if !s.FastSwitch {
		err = errors.New("the kernel cannot switch straight to the supervisor")
	}
	r.addOptional("fast traps", err, "speed: each call that the shim does not answer takes about six times as long", "use Linux 6.6 or later")
	if err = nil; seccomp.KernelWait() == seccomp.Interruptible {
		err = errors.New("the kernel lets any signal interrupt a trapped call, which vrift prevents with ptrace")
	}
	r.addOptional("uninterrupted traps", err, "speed on virtual files; and in a process that cannot be traced, a signal may make a change to one happen twice",
		"use Linux 5.19 or later")
	r.addOptional("ptrace", s.Trace, "for static programs: executing a virtual file, changing into a virtual directory, and caching the compilers they start",
		"set kernel.yama.ptrace_scope to 1 or less, and allow ptrace in the container")
	r.addOptional("pidfd_getfd", s.Borrow, "Unix sockets at virtual paths, and inotify under --stable", "give the container CAP_SYS_PTRACE")
}

// CanSupervise reports whether a run that starts here gets a supervisor.
func CanSupervise() bool {
	if runclient.Run() {
		return true
	}
	s, _ := supervisor.Probe() // a part that is missing can still be installed
	return s.Unsupported == ""
}
