//go:build manual

package main

import (
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"
)

// Only the build that writes the man pages has this command, so that no run
// pays for starting a Markdown library.
func init() {
	registerRaw(&cobra.Command{
		Use:    "manual DIR",
		Hidden: true,
		Args:   cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			escapeHelp(rootCommand)
			rootCommand.DisableAutoGenTag = true
			header := &doc.GenManHeader{Section: "1", Source: "vrift " + rootCommand.Version, Manual: "vrift manual"}
			return doc.GenManTree(rootCommand, header, args[0])
		},
	})
}

var markup = strings.NewReplacer("<", `\<`, "*", `\*`, "_", `\_`)

// escapeHelp keeps descriptions, which are plain text, from being read as Markdown.
func escapeHelp(cmd *cobra.Command) {
	lines := strings.Split(cmd.Long, "\n")
	for i, line := range lines {
		if strings.HasPrefix(line, "  ") || strings.HasPrefix(line, "\t") {
			lines[i] = "  " + line // indented enough to keep its layout
		} else {
			lines[i] = markup.Replace(line)
		}
	}
	cmd.Long = strings.Join(lines, "\n")
	for _, sub := range cmd.Commands() {
		escapeHelp(sub)
	}
}
