package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/vrift/vrift/internal/run/enable"
)

func init() {
	register(&cobra.Command{
		Use:   "disable",
		Short: "Undo vrift enable",
		Long: `Removes the wrappers, and vrift's line from each shell's start-up files. All
else in those files stays, and so do the store and the workspaces.`,
		Example: "  vrift disable",
		Args:    cobra.NoArgs,
		RunE:    runDisable,
	})
}

func runDisable(cmd *cobra.Command, _ []string) error {
	done, err := enable.Disable()
	if err != nil {
		return err
	}
	return printResult(cmd, done, func(w io.Writer) {
		for _, e := range done.Profiles {
			if e.Skipped != "" {
				fmt.Fprintf(w, "%s keeps vrift's line, which now does nothing, because %s\n", e.Path, e.Skipped)
			} else {
				fmt.Fprintln(w, "removed vrift's line from", e.Path)
			}
		}
		fmt.Fprintln(w, "Disabled. In a bash or zsh that is already open, run `hash -r`.")
	})
}
