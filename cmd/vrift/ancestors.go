package main

import (
	"github.com/spf13/cobra"

	"github.com/vrift/vrift/workspace"
)

func init() {
	register(&cobra.Command{
		Use:     "ancestors [DIR]",
		Short:   "List the workspaces that a fork descends from",
		Long:    "Print the parent of DIR's workspace, its parent, and so on up to the source root.",
		Example: `  cd "$(vrift ancestors | tail -1)"`,
		Args:    cobra.MaximumNArgs(1),
		RunE: withManager(func(cmd *cobra.Command, m *workspace.Manager, dir string) error {
			list, err := m.Ancestors(dir)
			return printWorkspaces(cmd, list, err)
		}),
	})
}
