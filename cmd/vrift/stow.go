package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/vrift/vrift/internal/project/stow"
)

func init() {
	register(&cobra.Command{
		Use:   "stow PATH",
		Short: "Move a directory of the workspace into the store",
		Long: `Turn the plain directory or file PATH into a binding: its content is stored
once for all workspaces, and it shows in the same place, but only under
"vrift run". Git must not track it. "vrift hydrate" is the reverse.`,
		Example: `  vrift stow node_modules
  vrift run npm test`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return withTransfer(cmd, true, func(ctx context.Context, w *stow.Workspace) error {
				r, err := w.Stow(ctx, args[0])
				return printTransfer(cmd, "stowed", r, err)
			})
		},
	})
}
