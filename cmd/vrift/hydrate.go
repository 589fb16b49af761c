package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/project/stow"
)

func init() {
	var merge bool
	cmd := &cobra.Command{
		Use:   "hydrate [--merge] PATH",
		Short: "Make a binding plain again",
		Long: `Turn the binding at PATH, or every binding below it, into real files that
editors and plain shells can see.

With --merge, a real directory that hides a binding gains the files that it
lacks. Its own files stay as they are.`,
		Example: `  vrift hydrate node_modules
  vrift hydrate .`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return withTransfer(cmd, false, func(ctx context.Context, w *stow.Workspace) error {
				hydrate := w.Hydrate
				if merge {
					hydrate = w.Merge
				}
				r, err := hydrate(ctx, args[0])
				if len(r.Replaced) > 0 {
					message("kept the real version, and not the bound one, of %s", ui.Printable(ui.List(r.Replaced, 5)))
				}
				return printTransfer(cmd, "hydrated", r, err)
			})
		},
	}
	cmd.Flags().BoolVar(&merge, "merge", false, "also take the bindings that real entries hide")
	register(cmd)
}
