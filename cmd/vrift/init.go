package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/vrift/vrift/workspace"
)

func init() {
	var o workspace.InitOptions
	cmd := &cobra.Command{
		Use:   "init [--here] [DIR]",
		Short: "Register a directory as a workspace",
		Long: `Register a workspace and print its path. It is the nearest workspace at or above
DIR, or else the root of DIR's Git work tree, or else DIR itself.

Also restores a missing .rift marker, and registers a workspace again after it
was moved or copied. "vrift run" does all this by itself.`,
		Example: `  vrift init
  vrift init --here services/api`,
		Args: cobra.MaximumNArgs(1),
		RunE: withManager(func(cmd *cobra.Command, m *workspace.Manager, dir string) error {
			o.Dir = dir
			reg, err := m.Init(o)
			if err != nil {
				return err
			}
			messages(reg.Notices)
			return printResult(cmd, reg, func(w io.Writer) { fmt.Fprintln(w, reg.Path) })
		}),
	}
	cmd.Flags().BoolVar(&o.Here, "here", false, "register DIR itself, whatever is above it")
	register(cmd)
}
