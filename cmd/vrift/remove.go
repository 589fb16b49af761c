package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/workspace"
)

func init() {
	var o workspace.RemoveOptions
	cmd := &cobra.Command{
		Use:   "remove [--children] [-f] [DIR|NAME]",
		Short: "Move a fork and its descendants to the trash",
		Long: `Move DIR's workspace and all forks made from it to the trash, and print their
paths. Work that exists nowhere else draws a warning. "vrift restore" undoes a
removal, until "vrift gc" empties the trash. If no such path exists, the
argument is the name or ID of one of the project's forks.

A workspace in which a run is going needs -f. So does a source root, which is
only unregistered: its files stay where they are.`,
		Example: `  vrift remove fix-login
  vrift remove --children`,
		Args: cobra.MaximumNArgs(1),
		RunE: withManager(func(cmd *cobra.Command, m *workspace.Manager, dir string) error {
			if dir == "" && cmd.Flags().NArg() > 0 { // as from an unset variable
				return errcode.New(errcode.Usage, "the path to remove is an empty string; write . for the current directory")
			}
			o.Dir = dir
			removal, err := m.Remove(cmd.Context(), o)
			if err != nil {
				return err
			}
			for _, warning := range removal.Warnings {
				message("warning: %s", warning)
			}
			if removal.Unregistered != nil {
				message("unregistered %s; its files are untouched", removal.Unregistered.Path)
			}
			return printResult(cmd, removal, func(w io.Writer) {
				for _, item := range removal.Trashed {
					fmt.Fprintln(w, item.Path)
				}
			})
		}),
	}
	cmd.Flags().BoolVar(&o.Children, "children", false, "keep the workspace, and remove only its descendants")
	cmd.Flags().BoolVarP(&o.Force, "force", "f", false, "allow a live run, and unregistering a source root")
	register(cmd)
}
