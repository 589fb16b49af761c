package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"
)

const jsonFlag = "json"

// wantsJSON reports whether cmd was given --json.
func wantsJSON(cmd *cobra.Command) bool {
	on, err := cmd.Flags().GetBool(jsonFlag)
	return err == nil && on
}

// printResult writes a command's result to standard output: value under
// --json, and otherwise whatever text writes. A nil text prints nothing.
func printResult(cmd *cobra.Command, value any, text func(w io.Writer)) error {
	if wantsJSON(cmd) {
		return printJSON(value)
	}
	w := bufio.NewWriter(os.Stdout)
	if text != nil {
		text(w)
	}
	return w.Flush()
}

// printJSON writes value to standard output as one line.
func printJSON(value any) error {
	enc := json.NewEncoder(os.Stdout)
	enc.SetEscapeHTML(false)
	return enc.Encode(value)
}

// message writes one line for the user to standard error.
func message(format string, args ...any) {
	fmt.Fprintf(os.Stderr, "vrift: %s\n", fmt.Sprintf(format, args...))
}
