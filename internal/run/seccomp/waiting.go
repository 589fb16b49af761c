package seccomp

import (
	"fmt"
	"math"

	"golang.org/x/sys/unix"
)

// Wait says how a signal that is not fatal affects a trapped call which the
// supervisor has received.
type Wait int

const (
	// Killable calls wait for their answer.
	Killable Wait = iota
	// Racy calls do too, unless the signal comes in the same instant as the answer.
	// The call then starts again. Linux mended that in commit cce436aafc2a, for 6.18.
	Racy
	// Interruptible calls end, or start again, at any moment. Kernels before Linux
	// 5.19 lack SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV.
	Interruptible
)

// KernelWait finds out how this kernel's calls wait. A stable kernel to which the
// mend was ported counts as Racy, which costs only a little time.
func KernelWait() Wait {
	// The kernel checks the flags before it finds the program missing.
	const flags = unix.SECCOMP_FILTER_FLAG_NEW_LISTENER | unix.SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV
	if _, _, errno := unix.RawSyscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, flags, 0); errno != unix.EFAULT {
		return Interruptible
	}
	var system unix.Utsname
	var major, minor int
	_ = unix.Uname(&system)
	_, _ = fmt.Sscanf(unix.ByteSliceToString(system.Release[:]), "%d.%d", &major, &minor)
	if major < 6 || major == 6 && minor < 18 {
		return Racy
	}
	return Killable
}

// Settle makes a Racy call Killable. Its caller chooses how to sleep each time that
// it wakes, and it wakes to refuse a descriptor whose number is beyond every limit.
// Any other Give has the same effect.
func Settle(s Source, id uint64) {
	_, _ = s.Give(id, unix.Stdout, math.MaxInt32, true)
}
