package cache

import (
	"bytes"
	"fmt"
	"math"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/proc"
)

// stopped reports whether a process is suspended, as by Ctrl-Z.
func stopped(pid int) bool {
	status, _ := proc.TID(pid).Status()
	return status.State == 'T' || status.State == 't'
}

// width returns the number of columns of a terminal, or 0.
func width(terminal string) int {
	tty, err := unix.Open(terminal, unix.O_WRONLY|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return 0
	}
	defer unix.Close(tty)
	size, err := unix.IoctlGetWinsize(tty, unix.TIOCGWINSZ)
	if err != nil {
		return 0
	}
	return int(size.Col)
}

// controllingWidth returns the width of a process's /dev/tty, or the one that
// rustc assumes without.
func controllingWidth(pid int) int {
	const assumed, ptsMajor = 140, 136
	device := proc.TID(pid).Terminal()
	if unix.Major(device) == ptsMajor {
		if columns := width(fmt.Sprint("/dev/pts/", unix.Minor(device))); columns > 0 {
			return columns
		}
	}
	return assumed
}

// enoughWidth returns a width from which on a compiler prints these same
// diagnostics. It shortens only lines that do not fit, and marks them.
func enoughWidth(diagnostics []byte) int {
	const margin = 10
	longest := 0
	for line := range bytes.Lines(diagnostics) {
		if bytes.Contains(line, []byte("...")) || bytes.Contains(line, []byte("…")) {
			return math.MaxUint16
		}
		if bytes.Contains(line, []byte(" |")) { // an excerpt of the source
			longest = max(longest, len(line))
		}
	}
	return longest + margin
}
