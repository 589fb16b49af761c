package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/vrift/vrift/internal/project/stow"
)

func init() {
	register(&cobra.Command{
		Use:   "ingest DIR VPATH",
		Short: "Copy a plain directory into /vrift",
		Long: `Copy the directory or file DIR to VPATH, a path in /vrift that is free or an
empty directory. Modes, modification times and symbolic links are kept.`,
		Example: `  vrift ingest ./toolchain /vrift/tools
  vrift run /vrift/tools/bin/cc --version`,
		Args: cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			return withTransfer(cmd, true, func(ctx context.Context, w *stow.Workspace) error {
				r, err := w.Ingest(ctx, args[0], args[1])
				return printTransfer(cmd, "ingested", r, err)
			})
		},
	})
}
