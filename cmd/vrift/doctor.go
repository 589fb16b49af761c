package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/vrift/vrift/internal/admin/doctor"
	"github.com/vrift/vrift/workspace"
)

func init() {
	register(&cobra.Command{
		Use:   "doctor",
		Short: "Check what this machine lets vrift do",
		Long: `Tries each kernel feature that vrift uses. For one that is missing, it says what
is lost, why, and what would help, and exits with status 1 if builds cannot be
cached. Builds stay correct without any of them.`,
		Example: "  vrift doctor",
		Args:    cobra.NoArgs,
		RunE:    runDoctor,
	})
}

func runDoctor(cmd *cobra.Command, _ []string) error {
	root := "."
	if m, err := workspace.Open(); err == nil {
		if ws, err := m.Resolve(""); err == nil {
			root = ws.Path
		}
	}
	report := doctor.Examine(root)
	err := printResult(cmd, report, func(w io.Writer) {
		for _, c := range report.Checks {
			if c.OK {
				fmt.Fprintf(w, "ok       %s\n", c.Name)
			} else {
				fmt.Fprintf(w, "missing  %s\n  why:    %s\n  lost:   %s\n  remedy: %s\n", c.Name, c.Why, c.Lost, c.Remedy)
			}
		}
		writeEnableStatus(w, report.Enable)
	})
	if err == nil && !report.OK {
		return exitStatus(exitFailure)
	}
	return err
}
