package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/vrift/vrift/internal/project/history"
)

func init() {
	var remove bool
	cmd := &cobra.Command{
		Use:   "label [--remove] THING SCOPE…",
		Short: "Place a run, a commit or anything else on a scope",
		Long: `Place THING on each SCOPE, making the scope if it is new; "vrift query --scope"
then finds it. THING is a run's ID, "last" for the workspace's last run, @COMMIT,
a branch, a scope, a workspace's name or a file. A run with a label is never
forgotten.`,
		Example: `  vrift label last flaky
  vrift label @01JAB3Z8Q4W2X9C7V5N6M1K0TR shipped
  vrift label --remove last flaky`,
		Args: cobra.MinimumNArgs(2),
		RunE: withProject(func(_ context.Context, cmd *cobra.Command, p *history.Project, args []string) error {
			done, err := p.Label(args[0], args[1:], remove)
			if err != nil {
				return err
			}
			return printResult(cmd, done, nil)
		}),
	}
	cmd.Flags().BoolVar(&remove, "remove", false, "take it off the scopes")
	register(cmd)
}
