package main

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/vrift/vrift/internal/project/history"
)

// projectCommand is a command that acts on the current project's history.
type projectCommand func(ctx context.Context, cmd *cobra.Command, p *history.Project, args []string) error

// withProject adapts a projectCommand, and prints its notices. The first
// interrupt cancels its context, and the second ends vrift.
func withProject(run projectCommand) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		h, ws, err := currentWorkspace(false)
		if err != nil {
			return err
		}
		p, err := history.Open(h, ws)
		if err != nil {
			return err
		}
		ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
		defer stop()
		context.AfterFunc(ctx, stop)
		err = errors.Join(run(ctx, cmd, p, args), p.Close())
		messages(p.Notices)
		return err
	}
}

// optional returns the argument at i, or "".
func optional(args []string, i int) string {
	if i < len(args) {
		return args[i]
	}
	return ""
}

// oneLine makes any text fit a line of a terminal.
func oneLine(text string) string {
	return strings.Join(strings.FieldsFunc(text, func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) }), " ")
}
