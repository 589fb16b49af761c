package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/vrift/vrift/internal/base/errcode"
)

const (
	exitFailure     = 1
	exitUsage       = 2
	exitInterrupted = 130
)

// exitStatus is the error by which a command ends with the given status, and
// with nothing more printed.
type exitStatus int

func (s exitStatus) Error() string { return fmt.Sprintf("exit status %d", int(s)) }

// finish reports the error that cmd ended with, and returns the exit status.
func finish(cmd *cobra.Command, err error) int {
	var status exitStatus
	if err == nil || errors.As(err, &status) {
		return int(status)
	}
	code := errcode.Of(err)
	if !failsInJSON(cmd) || printJSON(map[string]any{"error": map[string]any{"code": code, "message": err.Error()}}) != nil {
		message("%v", err)
	}
	switch {
	case code == errcode.Usage:
		return exitUsage
	case errors.Is(err, context.Canceled):
		return exitInterrupted
	default:
		return exitFailure
	}
}

// failsInJSON looks at the raw arguments too, because parsing stops at the
// first bad one.
func failsInJSON(cmd *cobra.Command) bool {
	takesJSON := cmd == rootCommand || cmd.Flag(jsonFlag) != nil
	return wantsJSON(cmd) || takesJSON && slices.Contains(os.Args[1:], "--"+jsonFlag)
}
