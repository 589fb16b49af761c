package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"
)

func init() {
	register(&cobra.Command{
		Use:   "shell-init bash|zsh|fish",
		Short: "Print a shell function that changes directory into new forks",
		Long: `Print a "vrift" function for your shell's start-up file. With it, "vrift create"
and "vrift checkout" change into the new workspace, and removing the workspace
you are in changes to its parent.`,
		Example: `  eval "$(vrift shell-init bash)"
  vrift shell-init fish | source`,
		Args:      cobra.ExactArgs(1),
		ValidArgs: []string{"bash", "zsh", "fish"},
		RunE: func(cmd *cobra.Command, args []string) error {
			script, err := shellScript(args[0])
			if err != nil {
				return err
			}
			return printResult(cmd, map[string]string{"script": script}, func(w io.Writer) { fmt.Fprint(w, script) })
		},
	})
}
