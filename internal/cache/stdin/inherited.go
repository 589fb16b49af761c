package stdin

import (
	"fmt"
	"os"
	"slices"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/proc"
	"github.com/vrift/vrift/internal/cache/runlog"
)

// Others are the descriptors that a process inherits beyond the standard ones.
// Terminals, editors and agents leak them, so a command is cacheable as long as
// nobody uses them while it runs.
type Others struct {
	// Numbers lists them.
	Numbers []int
	// Shape describes those up to 9, which scripts address by number.
	Shape string

	pid   int
	watch int
}

// InspectOthers looks at the descriptors of process pid, but for those in
// allowed. Call Close on the result.
func InspectOthers(pid int, allowed []int) (*Others, *runlog.Cause) {
	o := &Others{pid: pid}
	entries, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", pid))
	if err != nil {
		return o, runlog.Because(runlog.Descriptor, "its descriptors cannot be inspected: %v", err)
	}
	for _, e := range entries {
		var st unix.Stat_t
		fd, _ := strconv.Atoi(e.Name())
		if fd <= 2 || slices.Contains(allowed, fd) || closesOnExec(pid, fd) || unix.Stat(o.link(fd), &st) != nil || isNull(&st) {
			continue
		}
		kind := st.Mode & unix.S_IFMT
		if kind != unix.S_IFIFO && kind != unix.S_IFREG && kind != unix.S_IFCHR {
			return o, o.refusal(fd)
		}
		if o.Numbers = append(o.Numbers, fd); fd <= 9 {
			o.Shape += fmt.Sprint(fd, kind, st.Size == 0, " ")
		}
	}
	return o, nil
}

func (o *Others) link(fd int) string { return fmt.Sprintf("/proc/%d/fd/%d", o.pid, fd) }

func (o *Others) refusal(fd int) *runlog.Cause {
	target, _ := os.Readlink(o.link(fd))
	return runlog.Because(runlog.Descriptor, "inherits descriptor %d (%s), which cannot be watched", fd, target)
}

// Watch begins to look out for reads and writes.
func (o *Others) Watch() *runlog.Cause {
	for _, fd := range o.Numbers {
		if addWatch(&o.watch, o.link(fd), unix.IN_ACCESS|unix.IN_MODIFY) != nil || !pipesReportReads() {
			return o.refusal(fd)
		}
	}
	return nil
}

// Unused returns a refusal if any of the descriptors was used since Watch.
func (o *Others) Unused() *runlog.Cause {
	if o.watch == 0 || !hasEvents(o.watch) {
		return nil
	}
	return runlog.Because(runlog.Descriptor, "may have used one of the descriptors %v, which it inherits", o.Numbers)
}

// Close stops watching.
func (o *Others) Close() { unwatch(o.watch) }

// closesOnExec is also true of a descriptor that is closed already.
func closesOnExec(pid, fd int) bool {
	d, err := proc.TID(pid).Descriptor(fd)
	return err != nil || d.Flags&unix.O_CLOEXEC != 0
}
