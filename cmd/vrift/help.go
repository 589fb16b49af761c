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
	{"Building", "enable disable run shell stats explain report cache"},
	{"Workspaces and forks", "init create list ancestors remove restore shell-init"},
	{"Between plain and virtual", "ingest export stow hydrate eject"},
	{"History", "status diff publish checkout rebase abort log branch cat ls query label watch push pull"},
	{"Upkeep", "doctor gc fsck sync daemon"},
}

// synonyms are what users try in place of a command's name.
var synonyms = map[string][]string{"create": {"fork", "clone"}, "gc": {"clean", "prune"}, "run": {"build", "exec"}}

func groupCommands() {
	for _, topic := range topics {
		rootCommand.AddGroup(&cobra.Group{ID: topic.title, Title: topic.title + ":"})
		names := strings.Fields(topic.commands)
		for _, cmd := range rootCommand.Commands() {
			if slices.Contains(names, cmd.Name()) {
				cmd.GroupID, cmd.SuggestFor = topic.title, synonyms[cmd.Name()]
			}
		}
	}
	// Cobra checks arguments only for a command that can run. It would answer an
	// unknown shell with help, where the user expects a script.
	rootCommand.InitDefaultCompletionCmd()
	if cmd, _, err := rootCommand.Find([]string{"completion"}); err == nil {
		cmd.Use = "completion bash|fish|zsh"
		cmd.RunE = func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
	}
}

// usageHint says how to mend a command line that cmd has refused.
func usageHint(cmd *cobra.Command, args []string) string {
	if cmd != rootCommand {
		return fmt.Sprintf("Usage: %s\nRun `%s --help` for more", cmd.UseLine(), cmd.CommandPath())
	}
	first := optional(args, 0)
	if first == "version" {
		return "Use `vrift --version`"
	}
	if _, err := exec.LookPath(first); err == nil {
		return fmt.Sprintf("To run a program, use `vrift run %s`; `vrift --help` lists the commands", first)
	}
	if strings.HasPrefix(first, "-") {
		flag, _, _ := strings.Cut(strings.TrimLeft(first, "-"), "=")
		for _, sub := range cmd.Commands() {
			if slices.Contains(args, sub.Name()) && sub.Flag(flag) != nil {
				return fmt.Sprintf("Flags go after the command, as in `vrift %s %s`", sub.Name(), first)
			}
		}
	}
	return "Run `vrift --help` for usage"
}
