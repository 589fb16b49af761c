// Package run is the client of `vrift run`: the process that the user starts. It stands in
// for the command, with its signals and exit status, while a supervisor, which may have to
// stay longer, runs the command.
package run

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/config"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/fspath"
	"github.com/vrift/vrift/internal/cache/remote"
	"github.com/vrift/vrift/internal/cache/runlog"
	"github.com/vrift/vrift/internal/cache/toolchain/builtin"
	"github.com/vrift/vrift/internal/project/fork"
	"github.com/vrift/vrift/internal/run/control"
	"github.com/vrift/vrift/internal/store/home"
	"github.com/vrift/vrift/internal/store/trust"
	"github.com/vrift/vrift/internal/vfs/resolve"
	"github.com/vrift/vrift/internal/vfs/runclient"
	"github.com/vrift/vrift/internal/vfs/stowed"
	"github.com/vrift/vrift/workspace"
)

// Options describe a run.
type Options struct {
	Command                             []string
	Stable, NoCache, Verify, CacheTests bool
	Programs                            []string // cached on request
	Tell                                func(text string)

	tool, root string // for Wrapped: the program to execute, and its project
}

// Outcome is how a run ended.
type Outcome struct {
	Workspace workspace.Workspace
	Status    unix.WaitStatus
	Summary   runlog.Summary
	Output    string // as in control.Event

	leaving int // the supervisor, if it is about to exit
}

// Wait returns once a supervisor that is leaving has gone. Then `time` counts the command's
// processor time, and a collection finds the run's objects free.
func (o Outcome) Wait() {
	if o.leaving != 0 {
		_, _ = unix.Wait4(o.leaving, nil, 0, nil)
	}
}

// warnedVariable keeps runs within an unsupported run from repeating its warning.
const warnedVariable = "VRIFT_WARNED"

// Run runs a command in the workspace of the current directory. Where vrift is
// turned off or cannot work, the command takes the place of this process.
func Run(o Options) (Outcome, error) {
	if os.Getenv("VRIFT_ENABLED") == "0" {
		return execute(o, os.Environ())
	}
	if runclient.Run() {
		return nested(o)
	}
	outcome, err := supervised(o)
	if !cannotHelp(err) {
		return outcome, err
	}
	if os.Getenv(warnedVariable) == "" {
		o.Tell("warning: this runs on real paths: nothing is cached, and /vrift, --stable and stowed or virtually forked files do not show. " +
			"The cause is that " + err.Error() + "; see `vrift doctor`")
	}
	return execute(o, append(os.Environ(), warnedVariable+"=1"))
}

// unsupported says why the kernel cannot trap a run's calls, or lets a supervisor keep no state.
type unsupported struct{ error }

// cannotHelp reports whether a run has not started because of what its surroundings forbid.
func cannotHelp(err error) bool { return errors.As(err, new(unsupported)) || home.Denied(err) }

// refused is the failure of a supervisor that has not started the command.
type refused struct{ error }

// supervised runs the command under a supervisor of its own. Even with an
// error, the outcome names the workspace, if one was found.
func supervised(o Options) (Outcome, error) {
	socket, err := startSupervisor() // it starts up while the workspace is looked up
	if err != nil {
		return Outcome{}, err
	}
	conn := control.New(socket)
	defer conn.Close()
	ws, spec, err := describe(o)
	if errcode.Of(err) == trust.Untrusted {
		o.Tell("warning: this runs on real paths and nothing is cached: " + err.Error())
		return execute(o, os.Environ())
	} else if err != nil {
		return Outcome{Workspace: ws}, err
	}
	done, err := converse(conn, spec, o.Tell)
	switch {
	case err != nil:
		return Outcome{Workspace: ws}, err
	case done.Refusal != "":
		return Outcome{Workspace: ws}, refused{errors.New(done.Refusal)}
	case done.Failure != "":
		return Outcome{Workspace: ws}, errors.New(done.Failure)
	case done.Unsupported != "":
		return Outcome{Workspace: ws}, unsupported{errors.New(done.Unsupported)}
	}
	return Outcome{ws, unix.WaitStatus(done.Status), done.Summary, done.Output, done.Leaving}, nil
}

func describe(o Options) (ws workspace.Workspace, spec control.Spec, err error) {
	h, err := home.OpenOwn()
	if err != nil {
		return ws, spec, err
	}
	manager, err := workspace.Open()
	if err != nil {
		return ws, spec, err
	}
	root := o.root
	if root == "" {
		root = checkout()
	}
	found, standsIn, err := place(h, manager, root, o.root)
	if err != nil {
		return ws, spec, err
	}
	for _, notice := range found.Notices {
		o.Tell(notice)
	}
	ws = found.Workspace
	if o.tool == "" { // the news is told only once
		tellOfLosses(h, ws.Path, o.Tell)
		tellOfParent(manager, ws, o.Tell)
	}
	for _, reserved := range []string{resolve.VirtualRoot, resolve.StableRoot} {
		if fspath.Within(ws.Path, reserved) {
			return ws, spec, fmt.Errorf("the workspace %s is in a real directory named %s, which a run hides; move it elsewhere", ws.Path, reserved)
		}
	}
	if !standsIn {
		root = ws.Path
	}
	settings, err := config.Load(root)
	settings.Cache.Tests = settings.Cache.Tests || o.CacheTests
	spec = control.Spec{
		Home: h, Root: ws.Path, Stable: (o.Stable || settings.Stable) && !standsIn,
		Cache: settings.Cache, Programs: o.Programs, Verify: o.Verify, NoCache: o.NoCache,
		Command: o.Command, Env: os.Environ(), Descriptors: inheritedStreams(), Group: unix.Getpgrp(),
	}
	if spec.Stable {
		for _, file := range builtin.All.SettingsAbove(ws.Path, os.Getenv) {
			o.Tell("warning: " + file + " does not apply, since --stable hides the directories above the workspace; copy it in, or do without --stable")
		}
	}
	var remoteErr error
	if spec.Remote, remoteErr = remote.Load(); remoteErr == nil && spec.Remote.URL != "" {
		_, remoteErr = home.Part(home.Remote) // the supervisor could not build it
	}
	if remoteErr != nil {
		spec.Remote = remote.Settings{}
		o.Tell("warning: no remote is used: " + remoteErr.Error())
	}
	spec.KeepOutput = settings.History.MaxRuns == nil || *settings.History.MaxRuns > 0
	spec.Blocked, spec.Ignored = signalSets()
	spec.Umask = unix.Umask(0o077)
	unix.Umask(spec.Umask)
	return ws, spec, err
}

// tellOfLosses names the stowed data that has gone with the workspace's .vrift.
func tellOfLosses(h home.Home, root string, tell func(string)) {
	store, err := h.Store()
	if err != nil {
		return
	}
	defer store.Release()
	for _, path := range stowed.Of(root, store).News() {
		tell(fmt.Sprintf("warning: the stowed %s is gone, since .vrift was deleted, as by `git clean`; for %d days, "+
			"`vrift hydrate %s` in %s brings it back as of its stowing or the last `vrift sync`", path, stowed.KeptDays, path, root))
	}
}

// tellOfParent warns if the variables of a run in a fork lead into its parent.
func tellOfParent(m *workspace.Manager, ws workspace.Workspace, tell func(string)) {
	if ws.ParentID == "" {
		return
	}
	if ancestors, _ := m.Ancestors(ws.Path); len(ancestors) > 0 {
		if warning := fork.WarnOfEnvironment(os.Environ(), ws.Path, ancestors[0].Path); warning != "" {
			tell(warning)
		}
	}
}

// converse sends the supervisor its orders, and returns its last event, with Started
// set if the command has started.
func converse(conn *control.Conn, spec control.Spec, tell func(string)) (control.Event, error) {
	cwd, err := unix.Open(".", unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		return control.Event{}, os.NewSyscallError("open the current directory", err)
	}
	defer unix.Close(cwd)
	signals := newRelay(spec)
	defer signals.close()
	if err = conn.SendDescriptors(append(spec.Descriptors, cwd)); err == nil {
		err = conn.Encode(spec)
	}
	started := 0
	for err == nil {
		var e control.Event
		if err = conn.Decode(&e); e.Note != "" {
			tell(e.Note)
		}
		if e.Started != 0 {
			started = e.Started
			go signals.forward(conn, e.Started)
		}
		if e.Started = started; e.Done {
			return e, nil
		}
	}
	return control.Event{Started: started}, fmt.Errorf("the run's supervisor was killed or crashed (see %s/.vrift/%s); closed files are safe, so run the command again",
		spec.Root, control.CrashLog)
}

// execute becomes the command. It returns only if that cannot be run.
func execute(o Options, env []string) (Outcome, error) {
	program, err := exec.LookPath(cmp.Or(o.tool, o.Command[0]))
	if err == nil || errors.Is(err, exec.ErrDot) {
		restoreInherited()
		if err = syscall.Exec(program, o.Command, env); errors.Is(err, unix.ENOEXEC) {
			err = syscall.Exec("/bin/sh", append([]string{"/bin/sh", program}, o.Command[1:]...), env)
		}
	}
	if errors.Is(err, exec.ErrNotFound) || errors.Is(err, fs.ErrNotExist) {
		o.Tell(control.NotFound(o.Command[0]))
		return Outcome{Status: 127 << 8}, nil
	}
	o.Tell(err.Error())
	return Outcome{Status: 126 << 8}, nil
}
