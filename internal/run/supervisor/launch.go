package supervisor

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/cache"
	"github.com/vrift/vrift/internal/run/control"
	"github.com/vrift/vrift/internal/run/seccomp"
	"github.com/vrift/vrift/internal/run/tracee"
	"github.com/vrift/vrift/internal/store/home"
	"github.com/vrift/vrift/internal/vfs/observe"
	"github.com/vrift/vrift/internal/vfs/ops"
	"github.com/vrift/vrift/internal/vfs/resolve"
	"github.com/vrift/vrift/internal/vfs/runclient"
)

// unsupportedError means that the kernel gave no listener.
type unsupportedError struct{ unix.Errno }

// notRunnable is a command that a shell would give up on, with that exit status.
type notRunnable struct {
	error
	status int
}

func with(env []string, name, value string) []string {
	env = slices.DeleteFunc(slices.Clone(env), func(entry string) bool { return strings.HasPrefix(entry, name+"=") })
	return append(env, name+"="+value)
}

// environment returns the command's variables. The shim goes last in LD_PRELOAD: it ends
// the chain of interposers, since it calls the kernel itself.
func (s *session) environment(dir string) []string {
	env := s.spec.Env
	if pwd, ok := observe.Getenv(env, "PWD"); ok && (s.spec.Stable || strings.HasPrefix(pwd, resolve.StableRoot)) {
		env = with(env, "PWD", dir)
	}
	env = cache.WithStable(env, s.spec.Stable)
	shim := s.parts.shim
	if strings.ContainsAny(shim, " :") {
		s.note("the loader cannot preload " + shim + ", because of the space or colon in its path; builds will be slower")
		return env
	}
	preload, _ := observe.Getenv(env, "LD_PRELOAD")
	libraries := strings.FieldsFunc(preload, func(r rune) bool { return r == ' ' || r == ':' })
	libraries = slices.DeleteFunc(libraries, func(library string) bool { return path.Base(library) == home.Shim })
	return with(env, "LD_PRELOAD", strings.Join(append(libraries, shim), ":"))
}

// findCommand does what execvp does before it executes, in the run's own files.
// It returns a path and the arguments to execute that with.
func (s *session) findCommand() ([]string, error) {
	name := cmp.Or(s.spec.Wrapped, s.spec.Command[0])
	candidates := []string{name}
	if !strings.Contains(name, "/") {
		search, ok := observe.Getenv(s.spec.Env, "PATH")
		if candidates = nil; !ok {
			search = "/bin:/usr/bin"
		}
		for dir := range strings.SplitSeq(search, ":") {
			candidates = append(candidates, either(dir == "", "./", dir+"/")+name)
		}
	}
	failure := notRunnable{errors.New(control.NotFound(name)), 127}
	own := &trap{s: s, thread: self}
	for _, candidate := range candidates {
		img, err := own.inspectImage(ops.Path{FD: unix.AT_FDCWD, Name: candidate, Follow: follow}, false)
		switch {
		case errors.Is(err, unix.ENOEXEC), err == nil && img.text:
			return slices.Concat([]string{"/bin/sh", "/bin/sh", candidate}, s.spec.Command[1:]), nil
		case err == nil:
			return slices.Concat([]string{candidate}, s.spec.Command), nil
		case img.prefix != nil:
			failure.error = fmt.Errorf("%s: its interpreter %q: %w", name, img.prefix[0], err)
		case !errors.Is(err, unix.ENOENT) && !errors.Is(err, unix.ENOTDIR) && name != "":
			failure = notRunnable{fmt.Errorf("%s: %w", name, err), 126}
		}
	}
	return nil, failure
}

// launch starts the command under the filter, with the client's descriptors.
func (s *session) launch(fds []int, dir string) error {
	env := s.environment(dir)
	command, err := s.findCommand()
	if err != nil {
		return err
	}
	const closed = ^uintptr(0)
	files := []uintptr{closed, closed, closed}
	for i, number := range s.spec.Descriptors {
		files[number] = uintptr(fds[i])
	}
	if s.spec.Wrapped != "" {
		return s.startUnfiltered(command, env, files)
	}
	filter := Filter()
	if s.netVersion = netVersion(filter); runclient.Run() {
		s.command, s.listener, err = s.startNested(command, env, files)
		return err
	}
	l := resolve.Launch(s.spec.Blocked, s.spec.Ignored, s.spec.Umask, filter)
	var listener seccomp.Listener
	if s.command, listener, err = start(s.parts.trampoline, command, env, files, s.spec.Group, l); err == nil {
		listener.Tune()
		s.listener = listener
	}
	return err
}

// start runs the trampoline as a launcher, and returns its process and listener.
// Without a filter in launch there is no listener, and the process joins a nested run.
func start(trampoline string, command, env []string, files []uintptr, group int, launch []byte) (tracee.TID, seccomp.Listener, error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, 0, err
	}
	defer unix.Close(pair[0])
	// The socket is inherited under its own number, like all but the standard streams: no
	// descriptor could be copied to a number above `ulimit -n`.
	if _, err = unix.Write(pair[0], launch); err == nil {
		_, err = unix.FcntlInt(uintptr(pair[1]), unix.F_SETFD, 0)
	}
	args := slices.Concat([]string{resolve.LaunchName, strconv.Itoa(pair[1]), resolve.TrampolineName}, command)
	attr := &syscall.ProcAttr{Env: env, Files: files, Sys: &syscall.SysProcAttr{Setpgid: true, Pgid: group, Pdeathsig: unix.SIGKILL}}
	var pid int
	if err == nil {
		pid, err = syscall.ForkExec(trampoline, args, attr)
	}
	if _ = unix.Close(pair[1]); err != nil {
		return 0, 0, fmt.Errorf("start %s: %w", trampoline, err)
	}
	fds, errno, err := control.ReceiveRights(pair[0])
	if err != nil {
		return 0, 0, fmt.Errorf("%s did not answer: %w", trampoline, err)
	} else if errno != 0 {
		return 0, 0, unsupportedError{unix.Errno(errno)}
	}
	if len(fds) == 0 && !runclient.Run() {
		return tracee.TID(pid), -1, nil // it is unfiltered, and on its way
	}
	listener := append(fds, -1)[0]
	// The process waits in its first request. Without its memory, nothing can be served.
	// ESRCH only means that it has been killed, which the reaper will report.
	var refusal unix.Errno
	if errors.As(tracee.TID(pid).Read(0, make([]byte, 1)), &refusal) && refusal != unix.EFAULT && refusal != unix.ESRCH {
		_, _ = unix.Kill(pid, unix.SIGKILL), unix.Close(listener)
		return 0, 0, unsupportedError{refusal}
	}
	return tracee.TID(pid), seccomp.Listener(listener), nil
}
