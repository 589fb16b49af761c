package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/vrift/vrift/internal/transfer"
)

func init() {
	register(&cobra.Command{
		Use:   "hydrate PATH",
		Short: "Make a binding plain again",
		Long: `Turn the binding at PATH, or every binding below it, into real files that
editors and plain shells can see.`,
		Example: `  vrift hydrate node_modules
  vrift hydrate .`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return withTransfer(cmd, false, func(ctx context.Context, w *transfer.Workspace) error {
				r, err := w.Hydrate(ctx, args[0])
				return printTransfer(cmd, "hydrated", r, err)
			})
		},
	})
}
