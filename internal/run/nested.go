package run

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/vfs/runclient"
)

// nested is Run within a run. If the caller's confinement leaves no room for a
// supervisor, the command becomes part of the outer run, provided that this
// shows it the right /vrift.
func nested(o Options) (outcome Outcome, err error) {
	switch err = runclient.MayNest(); {
	case errors.Is(err, unix.EPERM):
		return execute(o, os.Environ())
	case err != nil:
		err = unsupported{errors.New("the run around this one belongs to an older vrift")}
	default:
		outcome, err = supervised(o)
	}
	if !cannotHelp(err) && !errors.As(err, new(refused)) {
		return outcome, err
	}
	if !inOuterWorkspace(outcome.Workspace.Path) {
		return Outcome{}, fmt.Errorf("%w; start this command outside the run in %s", err, runclient.Root())
	}
	o.Tell("warning: this is part of the run around it, and has that run's options: " + err.Error())
	return execute(o, os.Environ())
}

// inOuterWorkspace judges by the current directory if its workspace is unknown.
func inOuterWorkspace(root string) bool {
	if root != "" {
		return root == runclient.Root()
	}
	dir, err := unix.Getwd()
	return err == nil && strings.HasPrefix(dir+"/", runclient.Root()+"/")
}
