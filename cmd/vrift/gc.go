package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/vrift/vrift/internal/admin/gc"
	"github.com/vrift/vrift/internal/base/config"

	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/store/home"
	"github.com/vrift/vrift/workspace"
)

type gcOptions struct {
	gc.Options
	maxSize config.Size
	auto    bool
}

func init() {
	var o gcOptions
	cmd := &cobra.Command{
		Use:   "gc [--dry-run] [--max-size SIZE] [--forget]",
		Short: "Empty the trash, and free space in the store",
		Long: `Delete the removed workspaces of all projects for good, along with what
killed forks and exports left behind, and unregister those that no longer exist.
Then delete the stored objects that no workspace, commit or cache entry refers
to, after evicting the least recently used entries that exceed the size cap.

It is safe beside running builds: a removed workspace stays in the trash while
a run is going in it. A workspace that is out of reach, since it was moved or
its disk is unplugged, keeps its objects.`,
		Example: `  vrift gc --dry-run
  vrift gc
  vrift gc --max-size 0     # also empty the process cache`,
		Args: cobra.NoArgs,
		RunE: withManager(func(cmd *cobra.Command, m *workspace.Manager, _ string) error { return runGC(cmd, m, o) }),
	}
	cmd.Flags().BoolVar(&o.DryRun, "dry-run", false, "print what would be done, and change nothing")
	cmd.Flags().Var(&o.maxSize, "max-size", "use this cap, such as 5GB, in place of the configured one")
	cmd.Flags().BoolVar(&o.Forget, "forget", false, "also delete the objects of workspaces that are out of reach")
	cmd.Flags().BoolVar(&o.auto, "auto", false, "only keep the store within its cap, if that is due")
	cmd.MarkFlagsMutuallyExclusive("auto", "dry-run")
	cmd.MarkFlagsMutuallyExclusive("auto", "forget")
	register(cmd)
}

func runGC(cmd *cobra.Command, m *workspace.Manager, o gcOptions) error {
	h, err := home.Open()
	if o.MaxSize = int64(o.maxSize); err == nil && !cmd.Flags().Changed("max-size") {
		o.MaxSize, err = gc.MaxSize(h)
	}
	if err != nil {
		return err
	}
	if o.auto {
		return errors.Join(gc.Auto(h, o.MaxSize), printResult(cmd, struct{}{}, nil))
	}
	r, err := gc.RunWithTrash(h, m, o.Options)
	if err != nil {
		return err
	}
	for _, dir := range r.InUse {
		message("kept %s, since a `vrift run` is still going in it", ui.Printable(dir))
	}
	messages(r.Store.Warnings)
	if away := r.Store.Unreachable; len(away) > 0 {
		message("kept the objects of workspaces that are out of reach: %s; if they are gone for good, run `vrift gc --forget`",
			ui.Printable(ui.List(away, 5)))
	}
	return printResult(cmd, r, r.WriteText)
}
