package main

import (
	"fmt"
	"io"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/vrift/vrift/internal/admin/report"
	"github.com/vrift/vrift/internal/store/private"
	"github.com/vrift/vrift/workspace"
)

func init() {
	register(&cobra.Command{
		Use:   "report [FILE]",
		Short: "Write the last run as an HTML page",
		Long: "Write a timeline of the last run's commands, its hits and misses, and the time and disk saved, as one\n" +
			"self-contained page, and print its path. FILE is .vrift/report.html by default.",
		Example: "  xdg-open \"$(vrift report)\"\n  vrift report artifacts/build.html",
		Args:    cobra.MaximumNArgs(1),
		RunE:    withManager(runReport),
	})
}

func runReport(cmd *cobra.Command, m *workspace.Manager, file string) error {
	root, run, err := lastRun(m)
	if err == nil {
		_, err = m.Ensure(root) // which points .vrift at the workspace's own private files
	}
	if err != nil {
		return err
	}
	if file == "" {
		file = private.Show(root, "report.html")
	}
	if file, err = filepath.Abs(file); err != nil {
		return err
	}
	if err := report.WriteHTML(file, run); err != nil {
		return err
	}
	return printResult(cmd, map[string]string{"path": file}, func(w io.Writer) { fmt.Fprintln(w, file) })
}
