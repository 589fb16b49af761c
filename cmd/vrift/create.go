package main

import (
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/vrift/vrift/internal/admin/doctor"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/fspath"
	"github.com/vrift/vrift/internal/base/git"
	"github.com/vrift/vrift/internal/project/history"
	"github.com/vrift/vrift/internal/project/registry"
	"github.com/vrift/vrift/workspace"
)

func init() {
	o := workspace.CreateOptions{HookOutput: os.Stderr, ShowProgress: true, CanBind: doctor.CanSupervise}
	var virtual bool
	cmd := &cobra.Command{
		Use:   "create [--name N] [--into DIR] [--virtual | --hydrate] [--no-hooks] [FROM]",
		Short: "Fork a workspace, already built",
		Long: `Make an independent copy of FROM's workspace, and print its path.

Sources, uncommitted changes, the Git repository and ignored files come along as
real files, so every tool works there without vrift. Outputs that have the
parent's path baked in are relocated, or left to be rebuilt.

With --virtual, large Git-ignored directories such as node_modules become
bindings: they take no time or space, and are visible only under "vrift run".`,
		Example: `  cd "$(vrift create --name fix-login)" && npm test
  vrift create --virtual --into /mnt/scratch`,
		Args: cobra.MaximumNArgs(1),
		RunE: withManager(func(cmd *cobra.Command, m *workspace.Manager, from string) error {
			ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
			defer stop()
			if root := sourceOf(m, from); holdsHome(root) &&
				!confirmed(ctx, "the workspace "+root+" holds your home directory; copy all of it, with its keys and credentials?") {
				return errcode.New(history.Declined, "nothing was forked; `vrift init --here` in a project makes it a workspace of its own")
			}
			if o.From = from; cmd.Flags().Changed("virtual") {
				o.Virtual = &virtual
			}
			fork, err := m.Create(ctx, o)
			messages(fork.Notices)
			if err != nil {
				return err
			}
			return printResult(cmd, fork, func(w io.Writer) { fmt.Fprintln(w, fork.Path) })
		}),
	}
	cmd.Flags().StringVar(&o.Name, "name", "", "the fork's directory `name` (default: made up)")
	cmd.Flags().StringVar(&o.Into, "into", "", "the `directory` to put it in (default: .rifts/PROJECT beside the source root)")
	cmd.Flags().BoolVar(&virtual, "virtual", false, "bind large ignored directories in place of copying them (default: fork.virtual)")
	cmd.Flags().BoolVar(&o.Hydrate, "hydrate", false, "make no bindings, not even for compiled libraries")
	cmd.Flags().BoolVar(&o.NoHooks, "no-hooks", false, "skip the postcreate hooks of .vrift.toml")
	register(cmd)
}

// sourceOf returns the directory that a fork of from would copy, or "".
func sourceOf(m *workspace.Manager, from string) string {
	if ws, err := m.Resolve(from); err == nil {
		return ws.Path
	}
	dir, _ := filepath.Abs(from)
	top, _ := git.Top(registry.RealPath(dir))
	return top
}

func holdsHome(root string) bool {
	home, err := os.UserHomeDir()
	return err == nil && root != "" && fspath.Within(registry.RealPath(home), root)
}
