// Package proc looks into processes: their entries in /proc, and their memory.
// No other package parses what /proc tells of processes, locks and mounts.
package proc

import (
	"errors"
	"math"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// TID is a thread, or the process that it leads.
type TID int

// Self stands for this process in what reads /proc, even a /proc of another PID namespace.
const Self TID = math.MinInt32

// Path returns the path of one of the thread's entries in /proc.
func (t TID) Path(entry string) string {
	if t == Self {
		return "/proc/self/" + entry
	}
	return "/proc/" + strconv.Itoa(int(t)) + "/" + entry
}

// readSmall reads the first lines of a file of /proc, each after a newline.
func readSmall(path string) (string, error) {
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return "", err
	}
	defer unix.Close(fd)
	buf := [1024]byte{'\n'} // enough for 64 groups
	n, err := unix.Read(fd, buf[1:])
	return string(buf[:1+max(n, 0)]), err
}

// field returns the words on a line after its start, such as "\nUid:".
func field(text, start string) []string {
	_, rest, _ := strings.Cut(text, start)
	line, _, _ := strings.Cut(rest, "\n")
	return strings.Fields(line)
}

func number(words []string, index, base int) int64 {
	if index >= len(words) {
		return 0
	}
	n, _ := strconv.ParseInt(words[index], base, 64)
	return n
}

// Status is what /proc/TID/status tells.
type Status struct {
	Process, Parent TID
	State           byte // the letter that ps shows
	Umask           uint32
	UID, GID        int // those that file accesses use
	RealUID         int
	RealGID         int
	Groups          []int
}

// Status reads the thread's status.
func (t TID) Status() (Status, error) {
	text, err := readSmall(t.Path("status"))
	uids, gids, groups := field(text, "\nUid:"), field(text, "\nGid:"), field(text, "\nGroups:")
	s := Status{
		Process: TID(number(field(text, "\nTgid:"), 0, 10)), Parent: TID(number(field(text, "\nPPid:"), 0, 10)),
		Umask: uint32(number(field(text, "\nUmask:"), 0, 8)),
		UID:   int(number(uids, 3, 10)), GID: int(number(gids, 3, 10)),
		RealUID: int(number(uids, 0, 10)), RealGID: int(number(gids, 0, 10)),
	}
	if state := field(text, "\nState:"); len(state) > 0 {
		s.State = state[0][0]
	}
	for i := range groups {
		s.Groups = append(s.Groups, int(number(groups, i, 10)))
	}
	return s, err
}

// Terminal returns the device number of the process's controlling terminal, or 0.
func (t TID) Terminal() uint64 {
	// pid (name) state parent group session terminal …
	stat, _ := readSmall(t.Path("stat"))
	return uint64(uint32(number(strings.Fields(stat[strings.LastIndexByte(stat, ')')+1:]), 4, 10)))
}

// Traced reports whether the thread has a tracer.
func (t TID) Traced() bool {
	text, _ := readSmall(t.Path("status"))
	return number(field(text, "\nTracerPid:"), 0, 10) != 0
}

// DefaultSignals returns the set of those that the process neither catches nor ignores.
func (t TID) DefaultSignals() uint64 {
	text, _ := os.ReadFile(t.Path("status")) // the lines are beyond what readSmall reads
	var handled uint64
	for _, line := range []string{"\nSigIgn:", "\nSigCgt:"} {
		set, err := strconv.ParseUint(strings.Join(field(string(text), line), ""), 16, 64)
		if err != nil {
			return 0
		}
		handled |= set
	}
	return ^handled
}

// Limit returns one of the process's soft resource limits. Anyone may read those
// in /proc, whereas prlimit needs a capability that containers withhold.
func (t TID) Limit(resource int) uint64 {
	const nameWidth = 26
	text, _ := os.ReadFile(t.Path("limits"))
	if lines := strings.Split(string(text), "\n"); len(lines) > resource+1 && len(lines[resource+1]) > nameWidth {
		soft, _, _ := strings.Cut(lines[resource+1][nameWidth:], " ")
		if n, err := strconv.ParseUint(soft, 10, 64); err == nil {
			return n
		}
	}
	return unix.RLIM_INFINITY
}

// Descriptor is what /proc/TID/fdinfo tells.
type Descriptor struct {
	Offset int64
	Flags  int   // those of open(2), with O_CLOEXEC
	Lock   int64 // where the description's OFD lock starts, if it has one
}

// Descriptor describes one of the thread's descriptors.
func (t TID) Descriptor(fd int) (Descriptor, error) {
	text, err := readSmall(t.Path("fdinfo/" + strconv.Itoa(fd)))
	d := Descriptor{Offset: number(field(text, "\npos:"), 0, 10), Flags: int(number(field(text, "\nflags:"), 0, 8))}
	// lock: 1: OFDLCK ADVISORY READ -1 fe:00:123 start end
	if lock := field(text, "\nlock:"); len(lock) > 6 && lock[1] == "OFDLCK" {
		d.Lock = number(lock, 6, 10)
	}
	return d, err
}

// Descriptors lists the thread's open descriptors.
func (t TID) Descriptors() (fds []int) {
	entries, _ := os.ReadDir(t.Path("fd"))
	for _, e := range entries {
		if fd, err := strconv.Atoi(e.Name()); err == nil {
			fds = append(fds, fd)
		}
	}
	return fds
}

// Shares reports whether two of the thread's descriptors are duplicates.
func (t TID) Shares(a, b int) bool {
	const compareFiles = 0 // KCMP_FILE
	order, _, errno := unix.Syscall6(unix.SYS_KCMP, uintptr(t), uintptr(t), compareFiles, uintptr(a), uintptr(b), 0)
	return errno == 0 && order == 0
}

// Borrow duplicates one of the process's descriptors into this one. Container
// runtimes often forbid that.
func (t TID) Borrow(fd int) (int, error) {
	pidfd, err := unix.PidfdOpen(int(t), 0)
	if err != nil {
		return -1, err
	}
	defer unix.Close(pidfd)
	return unix.PidfdGetfd(pidfd, fd, 0)
}

// Owns reports whether thread is a live thread of the process t.
func (t TID) Owns(thread TID) bool {
	err := unix.Tgkill(int(t), int(thread), 0)
	return err == nil || errors.Is(err, unix.EPERM)
}

// Name returns the name of the thread's program, as ps shows it.
func (t TID) Name() string {
	name, _ := readSmall(t.Path("comm"))
	return strings.Trim(name, "\n")
}

// Mounts returns what identifies the thread's mount namespace.
func (t TID) Mounts() string {
	name, _ := os.Readlink(t.Path("ns/mnt"))
	return name
}
