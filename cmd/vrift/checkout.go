package main

import (
	"context"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/vrift/vrift/internal/project/history"
)

func init() {
	var o history.CheckoutOptions
	cmd := &cobra.Command{
		Use:   "checkout [--name N] [--into DIR] REF",
		Short: "Make a wholly virtual workspace from a commit",
		Long: `Make a new workspace that holds REF, already built, and print its path. No file
is copied, so this takes the same time for any size. The files are visible under
"vrift run" and "vrift shell"; "vrift hydrate PATH" makes some of them real.

A REF is a branch, @COMMIT, or @COMMIT$WORKSPACE for a workspace's present state.`,
		Example: `  cd "$(vrift checkout main)" && vrift run cargo test
  vrift checkout --name bisect @01JAB3Z8Q4W2X9C7V5N6M1K0TR`,
		Args: cobra.ExactArgs(1),
		RunE: withProject(func(ctx context.Context, cmd *cobra.Command, p *history.Project, args []string) error {
			o.Ref = args[0]
			made, err := p.Checkout(ctx, o)
			if err != nil {
				return err
			}
			return printResult(cmd, made, func(w io.Writer) { fmt.Fprintln(w, made.Path) })
		}),
	}
	cmd.Flags().StringVar(&o.Name, "name", "", "the workspace's directory `name` (default: made up)")
	cmd.Flags().StringVar(&o.Into, "into", "", "the `directory` to put it in (default: .rifts/PROJECT beside the source root)")
	register(cmd)
}
