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
		Long: `Register a workspace and print its path. It is the nearest workspace or Git
checkout at or above DIR, or else DIR itself. Submodules, and clones that a build
has fetched, stay with the workspace around them.

Also restores a missing .rift marker, and registers a workspace again after it
was moved or copied. "vrift run" and "vrift create" do all this by themselves.`,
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
