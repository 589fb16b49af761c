package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/vrift/vrift/internal/project/history"
)

func init() {
	var o history.PullOptions
	pull := withProject(func(ctx context.Context, cmd *cobra.Command, p *history.Project, args []string) error {
		o.Ref = optional(args, 0)
		result, err := p.Pull(ctx, o)
		if err != nil {
			return err
		}
		return printExchange(cmd, result, "received")
	})
	cmd := &cobra.Command{
		Use:   "pull [flags] [BRANCH | @COMMIT]",
		Short: "Fetch commits from the remote",
		Long: `Fetch the commits that this project lacks, and move its branch forwards. No file
of the workspace changes: follow with checkout or rebase. By default this pulls
the workspace's branch. VRIFT_REMOTE names the remote.`,
		Example: `  vrift pull && vrift rebase
  cd "$(vrift checkout "$(vrift pull nightly)")"`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			// A pull is the first thing that a new machine does.
			if _, _, err := currentWorkspace(true); err != nil {
				return err
			}
			return pull(cmd, args)
		},
	}
	cmd.Flags().StringVar(&o.As, "as", "", "the local `branch` to move")
	cmd.Flags().StringVar(&o.Project, "project", "", projectUsage)
	cmd.Flags().BoolVar(&o.Reset, "reset", false, "move the branch even if it has commits of its own; their work becomes unpublished changes")
	register(cmd)
}
