package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/store/home"
	"github.com/vrift/vrift/internal/vfs/daemon"
)

func init() {
	cmd := &cobra.Command{
		Use:   "daemon start|stop|status",
		Short: "Control the background process that promotes files",
		Long: `The daemon moves files that builds have closed into the store. It starts on
demand and exits when idle, and stopping it at any moment loses nothing.`,
		Example: `  vrift daemon status --json
  vrift daemon stop`,
		Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return errcode.New(errcode.Usage, "say what to do: `vrift daemon start`, `stop` or `status`")
		},
	}
	cmd.AddCommand(
		daemonCommand("start", "Start the daemon, unless it runs", daemon.Ensure),
		daemonCommand("stop", "Stop the daemon, if it runs", daemon.Stop),
		daemonCommand("status", "Say whether the daemon runs", func(home.Home) error { return nil }),
	)
	register(cmd)
}

// daemonCommand returns a subcommand that acts, then prints the daemon's state.
func daemonCommand(name, short string, act func(home.Home) error) *cobra.Command {
	return &cobra.Command{
		Use: name, Short: short, Example: "  vrift daemon " + name, Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			h, err := home.Open()
			if err == nil {
				err = act(h)
			}
			if err != nil {
				return err
			}
			s := daemon.Status(h)
			return printResult(cmd, s, func(w io.Writer) {
				switch {
				case !s.Running:
					fmt.Fprintln(w, "not running")
				case !s.Responding:
					fmt.Fprintf(w, "not responding (pid %d); `vrift daemon stop` ends it\n", s.PID)
				default:
					fmt.Fprintf(w, "running (pid %d); files promoted: %d; workspaces with work left: %d\n",
						s.PID, s.Promoted, s.Workspaces)
				}
			})
		},
	}
}
