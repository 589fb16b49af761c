// Package control is the conversation between `vrift run` and its supervisor,
// over a private stream socket. The client sends descriptors, a Spec, and then
// signals to pass on. The supervisor sends events, the last of which is Done.
package control

import (
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/config"
	"github.com/vrift/vrift/internal/base/spawn"
	"github.com/vrift/vrift/internal/cache/remote"
	"github.com/vrift/vrift/internal/cache/runlog"
	"github.com/vrift/vrift/internal/store/home"
)

// CrashLog is the file in a workspace's .vrift that a supervisor's panic goes to.
const CrashLog = "supervisor.log"

// Spec describes a run.
type Spec struct {
	Home   home.Home
	Root   string
	Stable bool
	// Wrapped is the path of the tool that a wrapper of `vrift enable` stands for. It is
	// executed in place of Command's first word, and only cached commands get the filter.
	Wrapped string

	Cache           config.Cache
	Remote          remote.Settings
	Programs        []string
	Verify, NoCache bool
	KeepOutput      bool // for Event.Output

	Command, Env []string
	// Descriptors gives the numbers of the standard streams that are sent. One more
	// descriptor is sent, last: the working directory. The rest are inherited.
	Descriptors      []int
	Group            int // the process group to join
	Umask            int
	Blocked, Ignored uint64 // signal sets
}

// Event is news from the supervisor.
type Event struct {
	Note    string // for the user
	Started int    // the command's process id
	Done    bool

	// With Done, one of these tells how the run went.
	Refusal     string // it could not start
	Failure     string // it cannot be trusted
	Unsupported string // why the kernel gives no seccomp listener
	Status      int    // as from wait(2)
	Summary     runlog.Summary
	Output      string // the start and the end of what a failed command printed
	// Leaving is the supervisor's process id, unless it stays for processes
	// that outlive the command.
	Leaving int
}

// NotFound tells the user that a run's command does not exist.
func NotFound(name string) string {
	hint := ""
	if variable, _, assigns := strings.Cut(name, "="); assigns && !strings.ContainsAny(variable, "/ ") {
		hint = "; set variables before `vrift run`"
	} else if strings.ContainsAny(name, " |;&<>") {
		hint = "; for a line of shell, use `vrift run sh -c '…'`"
	}
	return name + ": command not found" + hint
}

// Conn is one end of the socket.
type Conn struct {
	file *os.File
	*gob.Encoder
	*gob.Decoder
}

// New takes over a socket.
func New(fd int) *Conn {
	unix.CloseOnExec(fd)
	f := os.NewFile(uintptr(fd), "control socket")
	return &Conn{f, gob.NewEncoder(f), gob.NewDecoder(f)}
}

// Close closes the socket.
func (c *Conn) Close() error { return c.file.Close() }

// maxDescriptors is how many a message carries at most.
const maxDescriptors = 4

// SendDescriptors must come before anything else is sent.
func (c *Conn) SendDescriptors(fds []int) error {
	return os.NewSyscallError("sendmsg", unix.Sendmsg(int(c.file.Fd()), []byte{0}, unix.UnixRights(fds...), nil, unix.MSG_NOSIGNAL))
}

// ReceiveDescriptors is the other half of SendDescriptors.
func (c *Conn) ReceiveDescriptors() ([]int, error) {
	fds, _, err := ReceiveRights(int(c.file.Fd()))
	return fds, err
}

// ReceiveRights receives one byte, and the descriptors that come with it.
func ReceiveRights(socket int) (fds []int, tag byte, err error) {
	var data [1]byte
	rights := make([]byte, unix.CmsgSpace(4*maxDescriptors))
	n, size, _, _, err := unix.Recvmsg(socket, data[:], rights, unix.MSG_CMSG_CLOEXEC)
	if errors.Is(err, unix.EINTR) {
		return ReceiveRights(socket)
	} else if err != nil || n == 0 {
		return nil, 0, errors.Join(err, io.ErrUnexpectedEOF)
	}
	messages, err := unix.ParseSocketControlMessage(rights[:size])
	if err == nil && len(messages) > 0 {
		fds, err = unix.ParseUnixRights(&messages[0])
	}
	return fds, data[0], err
}

// StartSupervisor starts a supervisor, in a process group of its own so that
// the terminal's signals pass it by, and returns the socket that leads to it.
func StartSupervisor() (int, error) {
	program, err := home.Part(home.Daemon)
	if err != nil {
		return -1, err
	}
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return -1, os.NewSyscallError("socketpair", err)
	}
	defer unix.Close(pair[1])
	null, err := os.OpenFile(os.DevNull, os.O_RDWR, 0)
	if err != nil {
		return -1, errors.Join(err, unix.Close(pair[0]))
	}
	defer null.Close()
	_, err = spawn.ForkExec(program, []string{program, "supervise"}, &syscall.ProcAttr{
		Dir: "/", Env: append(os.Environ(), "VRIFT_ENABLED=0"),
		Files: []uintptr{uintptr(pair[1]), null.Fd(), null.Fd()},
		Sys:   &syscall.SysProcAttr{Setpgid: true},
	})
	if err != nil {
		return -1, errors.Join(fmt.Errorf("start %s: %w", program, err), unix.Close(pair[0]))
	}
	return pair[0], nil
}
