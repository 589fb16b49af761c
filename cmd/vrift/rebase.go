package main

import (
	"cmp"
	"context"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/project/history"
	"github.com/vrift/vrift/internal/project/snapshot"
)

func init() {
	var keep string
	cmd := &cobra.Command{
		Use:   "rebase [--keep mine|theirs] [REF]",
		Short: "Put the workspace's changes on top of its branch's head",
		Long: `Bring into the workspace what others have published, and keep its own changes.
With REF, move onto that commit or branch.

A path that both sides changed is a conflict: all conflicts are named, and
nothing is touched unless --keep says which side wins. Before theirs does, the
workspace is saved on a new branch. Build directories never conflict; the next
build brings them up to date.`,
		Example: `  vrift rebase && vrift publish -m "Add the exporter"
  vrift rebase --keep mine`,
		Args: cobra.MaximumNArgs(1),
		RunE: withProject(func(ctx context.Context, cmd *cobra.Command, p *history.Project, args []string) error {
			done, err := p.Rebase(ctx, optional(args, 0), snapshot.Side(keep))
			if errcode.Of(err) == history.Conflict && wantsJSON(cmd) {
				failure := map[string]any{"code": history.Conflict, "message": err.Error(), "conflicts": done.Conflicts}
				return cmp.Or(printJSON(map[string]any{"error": failure}), error(exitStatus(exitFailure)))
			} else if err != nil {
				return err
			}
			return printResult(cmd, done, func(w io.Writer) {
				verb := "rebased on"
				if done.From == done.Base {
					verb = "already on"
				}
				fmt.Fprintf(w, "%s %s (%s)\n", verb, done.Base, done.Branch)
			})
		}),
	}
	cmd.Flags().StringVar(&keep, "keep", "", "the `side` that wins conflicts: mine or theirs")
	register(cmd)
}
