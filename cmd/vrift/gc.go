package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/vrift/vrift/workspace"
)

func init() {
	o := workspace.GCOptions{ShowProgress: true}
	cmd := &cobra.Command{
		Use:   "gc [--dry-run]",
		Short: "Empty the trash, and forget deleted workspaces",
		Long: `Delete the removed workspaces of all projects for good, along with what
interrupted forks left behind. Forget workspaces whose directories no longer
exist, unless a fork of theirs still does.`,
		Example: `  vrift gc --dry-run
  vrift gc`,
		Args: cobra.NoArgs,
		RunE: withManager(func(cmd *cobra.Command, m *workspace.Manager, _ string) error {
			c, err := m.GC(o)
			if err != nil {
				return err
			}
			deleted, forgot := "deleted", "forgot"
			if o.DryRun {
				deleted, forgot = "would delete", "would forget"
			}
			return printResult(cmd, c, func(w io.Writer) {
				for _, dir := range c.Deleted {
					fmt.Fprintln(w, deleted, dir)
				}
				for _, ws := range c.Pruned {
					fmt.Fprintln(w, forgot, ws.Path)
				}
			})
		}),
	}
	cmd.Flags().BoolVar(&o.DryRun, "dry-run", false, "print what would be done, and change nothing")
	register(cmd)
}
