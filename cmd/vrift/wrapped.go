package main

import (
	"github.com/spf13/cobra"

	"github.com/vrift/vrift/internal/admin/gc"
	"github.com/vrift/vrift/internal/project/history"
	"github.com/vrift/vrift/internal/run"
)

func init() {
	registerRaw(&cobra.Command{
		Use:                "wrapped WRAPPERS TOOL NAME [ARGUMENT]...",
		Short:              "Run a build tool for a wrapper of vrift enable",
		Hidden:             true,
		DisableFlagParsing: true,
		Args:               cobra.MinimumNArgs(3),
		RunE:               runWrapped,
	})
}

// runWrapped is runCommand for a user who did not type vrift, and so hears nothing of it.
func runWrapped(_ *cobra.Command, args []string) error {
	endWatch := gc.Watch()
	outcome, err := run.Wrapped(args[0], args[1], args[2:], func(text string) { message("%s", text) })
	if err != nil {
		return err
	}
	if outcome.Workspace.Path != "" {
		_ = history.RecordRun(outcome.Workspace, outcome.Summary.ID, "")
		outcome.Wait()
		_ = endWatch()
	}
	return exitStatus(run.Exit(outcome.Status))
}
