package fileio

import (
	"errors"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/mapped"
)

// hasWriter reports whether the kernel knows of a process that has f open for
// writing. f itself must be open for reading only.
func hasWriter(f File) bool {
	// If a writer came in the instant that the lease is held, the kernel would
	// send SIGIO, which kills a program that embeds this package. SIGURG does not.
	_, _ = unix.FcntlInt(uintptr(f), unix.F_SETSIG, int(unix.SIGURG))
	_, err := unix.FcntlInt(uintptr(f), unix.F_SETLEASE, unix.F_RDLCK)
	if err == nil {
		_, _ = unix.FcntlInt(uintptr(f), unix.F_SETLEASE, unix.F_UNLCK)
	}
	if err == nil && mapped.Hidden(int(f)) {
		use, _ := mapped.Recent().Use(int(f))
		return use == mapped.Writable
	}
	return errors.Is(err, unix.EAGAIN)
}

// Unfinished reports whether f, last modified at mtime, looks like an output
// that a build is still writing, as opposed to, say, the database of an idle
// server. A copy of it would be incomplete, yet look up to date.
func Unfinished(f File, mtime int64) bool {
	return time.Since(time.Unix(0, mtime)) < 10*time.Minute && hasWriter(f)
}
