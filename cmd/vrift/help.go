package main

import (
	"fmt"
	"os/exec"
	"slices"
	"strings"

	"github.com/spf13/cobra"
)

// topics orders the commands in `vrift --help`. Any other is listed last.
var topics = []struct{ title, commands string }{
	{"Building", "run shell stats explain report"},
	{"Workspaces and forks", "init create list ancestors remove restore shell-init"},
	{"Between plain and virtual", "ingest export stow hydrate eject"},
	{"History", "status diff publish checkout rebase abort log branch cat ls query label watch push pull"},
	{"Upkeep", "doctor gc fsck sync daemon"},
}

func groupCommands() {
	for _, topic := range topics {
		rootCommand.AddGroup(&cobra.Group{ID: topic.title, Title: topic.title + ":"})
		names := strings.Fields(topic.commands)
		for _, cmd := range rootCommand.Commands() {
			if slices.Contains(names, cmd.Name()) {
				cmd.GroupID = topic.title
			}
		}
	}
}

// usageHint says how to mend a command line that cmd has refused.
func usageHint(cmd *cobra.Command, args []string) string {
	if cmd != rootCommand {
		return fmt.Sprintf("Usage: %s\nRun `%s --help` for more", cmd.UseLine(), cmd.CommandPath())
	}
	if len(args) > 0 {
		if _, err := exec.LookPath(args[0]); err == nil {
			return fmt.Sprintf("To run a program, use `vrift run %s`; `vrift --help` lists the commands", args[0])
		}
	}
	return "Run `vrift --help` for usage"
}
