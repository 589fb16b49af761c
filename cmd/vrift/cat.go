package main

import (
	"context"
	"os"

	"github.com/spf13/cobra"

	"github.com/vrift/vrift/internal/project/history"
)

func init() {
	registerRaw(&cobra.Command{
		Use:   "cat REF/PATH",
		Short: "Print a file of a commit or of a workspace",
		Long: `Print a file as REF has it. A REF is a branch, @COMMIT or @COMMIT$WORKSPACE. PATH
starts at the workspace's root, or with /vrift.`,
		Example: `  vrift cat main/src/main.rs
  vrift cat main//vrift/out/report.txt`,
		Args: cobra.ExactArgs(1),
		RunE: withProject(func(ctx context.Context, _ *cobra.Command, p *history.Project, args []string) error {
			return p.Cat(ctx, os.Stdout, args[0])
		}),
	})
}
