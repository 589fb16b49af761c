package main

import (
	"context"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/project/history"
	"github.com/vrift/vrift/internal/project/snapshot"
)

func init() {
	var names bool
	cmd := &cobra.Command{
		Use:   "diff [--name-status] [REF [REF]] [-- PATH…]",
		Short: "Show changes as a unified diff",
		Long: `Compare the workspace with its base commit, or with REF; or compare two REFs.
A REF is a branch, @COMMIT or @COMMIT$WORKSPACE. Files with NUL bytes, and those
over 4 MiB, are only named.`,
		Example: `  vrift diff -- src
  vrift diff --name-status main release`,
		RunE: withProject(func(ctx context.Context, cmd *cobra.Command, p *history.Project, args []string) error {
			refs, paths := args, []string(nil)
			if dash := cmd.ArgsLenAtDash(); dash >= 0 {
				refs, paths = args[:dash], args[dash:]
			}
			if len(refs) > 2 {
				return errcode.New(errcode.Usage, "diff takes at most two references; put paths after --")
			}
			d, err := p.Diff(ctx, refs, paths)
			switch {
			case err != nil:
				return err
			case names:
				return printResult(cmd, map[string]any{"changes": d.Changes}, func(w io.Writer) { writeChanges(w, d.Changes, true) })
			case !wantsJSON(cmd):
				return d.WritePatch(os.Stdout)
			}
			return printPatches(d)
		}),
	}
	cmd.Flags().BoolVar(&names, "name-status", false, "list the changed paths only")
	register(cmd)
}

func printPatches(d history.Difference) (err error) {
	changes := make([]struct {
		snapshot.Change
		Patch string `json:"patch"`
	}, len(d.Changes))
	for i, c := range d.Changes {
		changes[i].Change = c
		if changes[i].Patch, err = d.Patch(c); err != nil {
			return err
		}
	}
	return printJSON(map[string]any{"changes": changes})
}
