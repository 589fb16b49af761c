package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/project/registry"
	"github.com/vrift/vrift/internal/project/stow"
	"github.com/vrift/vrift/internal/store/home"
	"github.com/vrift/vrift/workspace"
)

// currentWorkspace returns the home and the workspace of the current
// directory. If there is none, it fails unless initialize is set.
func currentWorkspace(initialize bool) (home.Home, workspace.Workspace, error) {
	h, err := home.Open()
	if err != nil {
		return h, workspace.Workspace{}, err
	}
	m, err := workspace.Open()
	if err != nil {
		return h, workspace.Workspace{}, err
	}
	if !initialize {
		if ws, err := m.Resolve(""); err == nil || errcode.Of(err) == registry.NotInitialized {
			return h, ws, err
		}
	}
	reg, err := m.Ensure("")
	messages(reg.Notices)
	return h, reg.Workspace, err
}

// withTransfer opens the current workspace for run. The first interrupt
// cancels run's context, so that it can clear up, and the second ends vrift.
func withTransfer(cmd *cobra.Command, initialize bool, run func(context.Context, *stow.Workspace) error) error {
	h, ws, err := currentWorkspace(initialize)
	if err != nil {
		return err
	}
	w, err := stow.Open(h, ws.ID, ws.Path)
	if err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop)
	return errors.Join(run(ctx, w), w.Close())
}

// printTransfer prints a line such as "stowed /app/dist: 3 files, 12 kB".
func printTransfer(cmd *cobra.Command, verb string, r stow.Result, err error) error {
	if err != nil {
		return err
	}
	return printResult(cmd, r, func(w io.Writer) { writeTransfer(w, verb, r) })
}

func writeTransfer(w io.Writer, verb string, r stow.Result) {
	fmt.Fprintf(w, "%s %s: %s, %s\n", verb, r.Path, ui.Count(int(r.Files), "file", "files"), humanize.Bytes(uint64(r.Bytes)))
}
