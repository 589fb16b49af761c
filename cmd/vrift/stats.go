package main

import (
	"github.com/spf13/cobra"

	"github.com/vrift/vrift/internal/admin/stats"
	"github.com/vrift/vrift/internal/project/registry"
	"github.com/vrift/vrift/internal/run"
	"github.com/vrift/vrift/internal/store/home"
	"github.com/vrift/vrift/workspace"
)

func init() {
	register(&cobra.Command{
		Use:     "stats",
		Short:   "Show the store's size by project, the time saved, and the last run",
		Example: "  vrift stats\n  vrift stats --json | jq .last_run.hits",
		Args:    cobra.NoArgs,
		RunE:    withManager(runStats),
	})
}

func runStats(cmd *cobra.Command, m *workspace.Manager, _ string) error {
	h, err := home.Open()
	if err != nil {
		return err
	}
	ws, err := run.Workspace(m)
	if err != nil && !registry.Unresolved(err) {
		return err
	}
	s, err := stats.Collect(h, ws.Path)
	if err != nil {
		return err
	}
	return printResult(cmd, s, s.WriteText)
}
