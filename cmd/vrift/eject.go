package main

import (
	"context"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/vrift/vrift/internal/project/stow"
)

func init() {
	var discard bool
	cmd := &cobra.Command{
		Use:   "eject [--discard]",
		Short: "Turn the workspace into an ordinary directory",
		Long: `Hydrate every binding, remove .vrift and .rift, and forget the workspace.

/vrift goes with it. Build directories in /vrift/cargo are dropped, and
anything else is first copied to vrift-files/ in the directory.`,
		Example: `  vrift eject
  vrift eject --discard`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return withTransfer(cmd, false, func(ctx context.Context, w *stow.Workspace) error {
				done, err := w.Eject(ctx, discard)
				if err != nil {
					return err
				}
				return printResult(cmd, done, func(w io.Writer) { writeEjection(w, done) })
			})
		},
	}
	cmd.Flags().BoolVar(&discard, "discard", false, "drop all of /vrift, without a copy")
	register(cmd)
}

func writeEjection(w io.Writer, done stow.Ejection) {
	for _, r := range done.Hydrated {
		writeTransfer(w, "hydrated", r)
	}
	if done.Virtual != nil {
		writeTransfer(w, "copied /vrift to", *done.Virtual)
	}
	if done.Catalog != "" {
		fmt.Fprintln(w, "kept the catalog of commits and runs in", done.Catalog)
	}
	if done.Previous != "" {
		fmt.Fprintln(w, "kept the virtual trees of earlier stores in", done.Previous)
	}
	for _, binding := range done.Hidden {
		fmt.Fprintf(w, "merged the binding %s into the real entry that hid it, whose own files won\n", binding)
	}
	fmt.Fprintf(w, "%s is an ordinary directory; its /vrift is gone\n", done.Path)
}
