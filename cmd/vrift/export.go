package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/vrift/vrift/internal/project/stow"
)

func init() {
	register(&cobra.Command{
		Use:   "export VPATH DEST",
		Short: "Copy part of /vrift to a plain directory",
		Long: `Copy the directory or file VPATH to DEST, which must not exist. Every file is
checked against its hash, and DEST appears whole or not at all.`,
		Example: `  vrift export /vrift/bin ./dist
  vrift export /vrift/bin/app ./app`,
		Args: cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			return withTransfer(cmd, false, func(ctx context.Context, w *stow.Workspace) error {
				r, err := w.Export(ctx, args[0], args[1])
				return printTransfer(cmd, "exported", r, err)
			})
		},
	})
}
