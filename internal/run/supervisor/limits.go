package supervisor

import (
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/vfs/ops"
)

// What the supervisor does for a process counts against the supervisor's own
// resource limits, so the process's are checked here.

// limit returns one of the caller's soft limits.
func (t *trap) limit(resource int) uint64 {
	var l unix.Rlimit
	if unix.Prlimit(int(t.process.pid), resource, nil, &l) != nil {
		return t.process.pid.Limit(resource) // it has become another user
	}
	return l.Cur
}

// mayGrow checks that the caller may make a file that large, and signals it if not.
// It leaves the faults that the kernel finds earlier to the truncation itself.
func (t *trap) mayGrow(op *ops.Op, p *ops.Place, size int64) error {
	if size < 0 || uint64(size) <= t.limit(unix.RLIMIT_FSIZE) {
		return nil
	}
	if st, err := op.Stat(p); err == nil && st.Mode&unix.S_IFMT == unix.S_IFREG && size > st.Size && op.Access(p, unix.W_OK) == nil {
		_ = unix.Tgkill(int(t.process.pid), t.TID(), unix.SIGXFSZ)
		return unix.EFBIG
	}
	return nil
}

// outOfDescriptors reports whether the caller can open nothing more. The kernel
// finds that out before it creates or truncates a file.
func (t *trap) outOfDescriptors() bool {
	limit := int(min(t.limit(unix.RLIMIT_NOFILE), 1<<31))
	if limit > 0 && unix.Lstat(ops.Link(t.TID(), limit-1), &unix.Stat_t{}) != nil {
		return false
	}
	return len(slices.DeleteFunc(t.thread.Descriptors(), func(fd int) bool { return fd >= limit })) == limit
}
