package main

import (
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/vrift/vrift/internal/admin/gc"
	"github.com/vrift/vrift/internal/project/history"
	"github.com/vrift/vrift/internal/run"
)

func init() {
	var options run.Options
	cmd := &cobra.Command{
		Use:   "run [flags] [--] COMMAND [ARGUMENT]...",
		Short: "Run a command, replaying the work that any checkout has done",
		Long: `Runs COMMAND unchanged, with the virtual tree /vrift and the process cache, and
exits as it does. The nearest Git checkout, or else the directory itself, becomes
a workspace if it is none.

--stable gains only where outputs have the checkout's path baked in, and it has
costs. /vrift-workspace gets into programs, debugging information, virtualenvs
and Git worktrees, where editors and plain shells cannot follow it. Settings in
the directories above the workspace do not apply. Servers that another checkout
has started with it cannot be reached, and sccache is bypassed. Switching it on
or off rebuilds.`,
		Example: `  vrift run cargo build
  vrift run sh -c 'cmake -B build -G Ninja && ninja -C build'
  vrift run --cache protoc make`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(_ *cobra.Command, args []string) error { return runCommand(options, args) },
	}
	addRunFlags(cmd, &options)
	cmd.Flags().SetInterspersed(false)
	registerRaw(cmd)
}

func addRunFlags(cmd *cobra.Command, o *run.Options) {
	cmd.Flags().BoolVar(&o.Stable, "stable", false, "show the workspace at /vrift-workspace, so that outputs with a baked-in path hit elsewhere; that name then gets into files and messages")
	cmd.Flags().BoolVar(&o.NoCache, "no-cache", false, "neither replay nor record")
	cmd.Flags().StringArrayVar(&o.Programs, "cache", nil, "also cache `PROGRAM`, which must be deterministic (repeatable)")
	cmd.Flags().BoolVar(&o.CacheTests, "cache-tests", false, "also replay test programs that have passed in the last day")
	cmd.Flags().BoolVar(&o.Verify, "verify", false, "run every hit for real, and report differences")
	cmd.MarkFlagsMutuallyExclusive("no-cache", "verify")
}

func runCommand(options run.Options, command []string) error {
	options.Command = command
	options.Tell = func(text string) { message("%s", text) }
	endWatch := gc.Watch()
	outcome, err := run.Run(options)
	if err != nil {
		return err
	}
	for _, note := range outcome.Summary.Notes {
		options.Tell(note)
	}
	if line := outcome.Summary.Line(); line != "" && term.IsTerminal(int(os.Stderr.Fd())) {
		options.Tell(line)
	}
	if err := history.RecordRun(outcome.Workspace, outcome.Summary.ID, outcome.Output); err != nil {
		message("warning: `vrift query` will not know of this run: %v", err)
	}
	outcome.Wait()
	if err := endWatch(); err != nil {
		message("warning: the store is not kept within its cap: %v", err)
	}
	return exitStatus(run.Exit(outcome.Status))
}
