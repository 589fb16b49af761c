package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/vrift/vrift/workspace"
)

// withManager adapts a command that acts on workspaces. arg is its only
// argument, or empty.
func withManager(run func(cmd *cobra.Command, m *workspace.Manager, arg string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		m, err := workspace.Open()
		if err != nil {
			return err
		}
		return run(cmd, m, append(args, "")[0])
	}
}

// printWorkspaces prints a result that is a list of workspaces, a path a line.
func printWorkspaces(cmd *cobra.Command, list []workspace.Workspace, err error) error {
	if err != nil {
		return err
	}
	return printResult(cmd, list, func(w io.Writer) {
		for _, ws := range list {
			fmt.Fprintln(w, ws.Path)
		}
	})
}

// messages writes each of lines to standard error.
func messages(lines []string) {
	for _, line := range lines {
		message("%s", line)
	}
}
