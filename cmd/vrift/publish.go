package main

import (
	"context"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/vrift/vrift/internal/project/history"
)

func init() {
	var o history.PublishOptions
	cmd := &cobra.Command{
		Use:   "publish -m MSG [--branch NAME] [--allow-empty]",
		Short: "Commit the workspace as it is built",
		Long: `Commit the workspace's files, build outputs and /vrift to its branch, and print
@COMMIT. Left out are .git, .vrift, .env files, private keys, and what "exclude"
under [history] in .vrift.toml names.

If the branch has moved since the workspace's base, nothing is committed and
nothing is lost: run "vrift rebase", and publish again.`,
		Example: `  vrift run cargo build && vrift publish -m "Build the new parser"
  vrift publish --branch fix/login -m "Try a longer time-out"`,
		Args: cobra.NoArgs,
		RunE: withProject(func(ctx context.Context, cmd *cobra.Command, p *history.Project, _ []string) error {
			done, err := p.Publish(ctx, o)
			if err != nil {
				return err
			}
			return printResult(cmd, done, func(w io.Writer) { fmt.Fprintln(w, done.Commit) })
		}),
	}
	cmd.Flags().StringVarP(&o.Message, "message", "m", "", "what the commit is")
	cmd.Flags().StringVar(&o.Branch, "branch", "", "publish on this `branch`, making it if needed, and stay on it")
	cmd.Flags().BoolVar(&o.AllowEmpty, "allow-empty", false, "commit even if nothing has changed")
	register(cmd)
}
