package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/vrift/vrift/internal/project/buildindex"
	"github.com/vrift/vrift/internal/project/history"
)

func init() {
	var scopes []string
	var count uint
	cmd := &cobra.Command{
		Use:   "watch [--scope S]… [-n COUNT]",
		Short: "Stream commits, runs and labels as JSON lines",
		Long: `Print one line of JSON for each commit, run, label and change of branches that any
process adds to the project from now on, until interrupted. A reader that falls
1,024 writes behind gets a "lagged" line in place of the oldest.`,
		Example: `  vrift watch --scope failed | jq -r .record.run.messages
  vrift watch --scope branch:main -n 1`,
		Args: cobra.NoArgs,
		RunE: withProject(func(ctx context.Context, _ *cobra.Command, p *history.Project, _ []string) error {
			enough, printed := errors.New("printed enough"), uint(0)
			err := p.Watch(ctx, scopes, func() { message("watching") }, func(e buildindex.Event) error {
				if err := printJSON(e); err != nil {
					return err
				}
				if printed++; printed == count {
					return enough
				}
				return nil
			})
			if errors.Is(err, enough) {
				return nil
			}
			return err
		}),
	}
	cmd.Flags().StringArrayVar(&scopes, "scope", nil, "report only what is on the scope `name`, or on another that is given")
	cmd.Flags().UintVarP(&count, "limit", "n", 0, "exit after `count` lines")
	register(cmd)
}
