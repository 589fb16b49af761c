// Command vrift is the command line of the build accelerator.
//
// Each subcommand lives in a file of its own, which calls register from init
// and holds no logic beyond flags and output.
package main

import (
	"os"

	"github.com/spf13/cobra"

	_ "github.com/vrift/vrift/internal/base/addrspace" // for `ulimit -v`
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/store/home"
	"github.com/vrift/vrift/internal/vfs/runclient"
)

var rootCommand = &cobra.Command{
	Use:   "vrift",
	Short: "Never build or store the same bytes twice",
	Long: `vrift is a build cache for Rust, C and C++. Work that any checkout has already
done is replayed, with that checkout's own paths. Run "vrift enable" once, or
put "vrift run" in front of a command.`,
	Example: `  vrift enable
  vrift run cargo build
  vrift stats`,
	Version:       home.Version(),
	SilenceErrors: true,
	SilenceUsage:  true,
}

// register adds a command. It and its subcommands take --json.
func register(cmd *cobra.Command) {
	cmd.PersistentFlags().Bool(jsonFlag, false, "print the result, or the error, as JSON")
	registerRaw(cmd)
}

// registerRaw adds a command whose output is not vrift's own, and which
// therefore has no --json.
func registerRaw(cmd *cobra.Command) { rootCommand.AddCommand(cmd) }

func main() {
	runclient.Leave()
	// Cobra checks flags and arguments before it calls this hook, so whatever
	// fails earlier is a mistake in the command line.
	started := false
	rootCommand.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		if err := cmd.ValidateRequiredFlags(); err != nil {
			return err
		}
		err := cmd.ValidateFlagGroups()
		started = err == nil
		return err
	}
	groupCommands()
	cmd, err := rootCommand.ExecuteC()
	if err != nil && !started {
		err = errcode.New(errcode.Usage, "%w\n%s", err, usageHint(cmd, os.Args[1:]))
	}
	os.Exit(finish(cmd, err))
}
