package run

import (
	"errors"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/config"
	"github.com/vrift/vrift/internal/base/git"
	"github.com/vrift/vrift/internal/project/registry"
	"github.com/vrift/vrift/internal/run/control"
	"github.com/vrift/vrift/internal/run/enable"
	"github.com/vrift/vrift/workspace"
)

// Wrapped runs a build tool for one of the wrappers of `vrift enable`, which lies
// in the directory wrappers. Unless the tool starts under a supervisor, it takes the
// place of this process, with no word of why.
func Wrapped(wrappers, tool string, command []string, tell func(string)) (Outcome, error) {
	o := Options{Command: command, Tell: func(string) {}, tool: tool}
	if socket, err := startSupervisor(); err == nil {
		conn := control.New(socket)
		outcome, started, err := attempt(conn, o, wrappers)
		if _ = conn.Close(); started {
			return outcome, err
		}
		_, _ = unix.Wait4(-1, nil, 0, nil) // or the tool would inherit the supervisor as a child
	}
	o.Tell = tell
	return execute(o, os.Environ())
}

// attempt runs the tool under a supervisor, if its project wants that and all goes well.
func attempt(conn *control.Conn, o Options, wrappers string) (outcome Outcome, started bool, err error) {
	if o.root = enable.Project(wrappers, o.tool, o.Command[1:]); o.root == "" {
		return outcome, false, nil
	}
	ws, spec, err := describe(o)
	if err != nil {
		return outcome, false, err
	}
	// The tool itself sees the real disk, so no path may be virtual.
	spec.Wrapped, spec.Stable, spec.Cache.Bind.Off = o.tool, false, true
	spec.KeepOutput = false // its streams are the user's own
	done, err := converse(conn, spec, o.Tell)
	return Outcome{Workspace: ws, Status: unix.WaitStatus(done.Status), Summary: done.Summary, leaving: done.Leaving}, done.Started != 0, err
}

// ensure returns the workspace of the project at root, or of the current directory
// if root is "". A home directory that is kept in Git does not become a project's workspace.
func ensure(manager *workspace.Manager, root string) (workspace.Registration, error) {
	if root == "" {
		return manager.Ensure("")
	}
	_, missing := os.Lstat(filepath.Join(root, registry.MarkerName))
	if top, _ := git.Top(root); missing != nil && top != root {
		return manager.Init(workspace.InitOptions{Dir: root, Here: true})
	}
	found, err := manager.Ensure(root)
	if settings, _ := config.Load(found.Path); err == nil && settings.Enabled.Off {
		err = errors.New("the workspace around the project has opted out")
	}
	return found, err
}
