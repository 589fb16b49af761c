package main

import (
	"cmp"
	"os"

	"github.com/spf13/cobra"

	"github.com/vrift/vrift/internal/run"
)

func init() {
	var options run.Options
	cmd := &cobra.Command{
		Use:   "shell [flags]",
		Short: "Start a shell in which every command runs under vrift",
		Long:  `Runs $SHELL, or /bin/sh, as "vrift run" would.`,
		Example: `  vrift shell
  vrift shell --stable`,
		Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return runCommand(options, []string{cmp.Or(os.Getenv("SHELL"), "/bin/sh")})
		},
	}
	addRunFlags(cmd, &options)
	registerRaw(cmd)
}
