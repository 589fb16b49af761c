package cache

import (
	"bytes"
	"fmt"
	"math"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// statField returns a field of /proc/PID/stat, counting from 0 after the name.
func statField(pid, n int) string {
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	if fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:])); n < len(fields) {
		return fields[n]
	}
	return ""
}

// stopped reports whether a process is suspended, as by Ctrl-Z.
func stopped(pid int) bool { return strings.EqualFold(statField(pid, 0), "T") }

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
	device, _ := strconv.ParseUint(statField(pid, 4), 10, 32)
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
