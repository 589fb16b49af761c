package main

import (
	"github.com/spf13/cobra"

	"github.com/vrift/vrift/workspace"
)

func init() {
	register(&cobra.Command{
		Use:   "restore NAME|PATH|ID",
		Short: "Take a removed fork out of the trash",
		Long: `Put a removed workspace back where it was, with the descendants that were removed
along with it, and print their paths. "vrift list --trash" shows what there is.`,
		Example: `  vrift restore fix-login`,
		Args:    cobra.ExactArgs(1),
		RunE: withManager(func(cmd *cobra.Command, m *workspace.Manager, which string) error {
			list, err := m.Restore(which)
			return printWorkspaces(cmd, list, err)
		}),
	})
}
