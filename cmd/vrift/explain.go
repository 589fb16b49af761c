package main

import (
	"io"

	"github.com/spf13/cobra"

	"github.com/vrift/vrift/internal/admin/report"
	"github.com/vrift/vrift/internal/cache/runlog"
	"github.com/vrift/vrift/internal/run"
	"github.com/vrift/vrift/workspace"
)

func init() {
	var limit uint16
	cmd := &cobra.Command{
		Use:     "explain",
		Short:   "List the last run's misses by cost, each with its cause",
		Example: "  vrift run cargo build && vrift explain\n  vrift explain --json | jq '.misses[0]'",
		Args:    cobra.NoArgs,
		RunE: withManager(func(cmd *cobra.Command, m *workspace.Manager, _ string) error {
			_, run, err := lastRun(m)
			if err != nil {
				return err
			}
			e := report.Explain(run)
			return printResult(cmd, e, func(w io.Writer) { e.WriteText(w, int(limit)) })
		}),
	}
	cmd.Flags().Uint16Var(&limit, "limit", 100, "show at most `N` misses, or all with 0; JSON always has all")
	register(cmd)
}

// lastRun returns the root of the current workspace, and the log of its last run.
func lastRun(m *workspace.Manager) (root string, last *runlog.Run, err error) {
	ws, err := run.Workspace(m)
	if err == nil {
		last, err = runlog.Last(ws.Path)
	}
	return ws.Path, last, err
}
