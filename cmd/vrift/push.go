package main

import (
	"context"
	"fmt"
	"io"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/project/history"
)

const projectUsage = "the project's `name` on the remote; by default from Git's origin, or else the source root's name"

func init() {
	var o history.PushOptions
	cmd := &cobra.Command{
		Use:   "push [flags] [BRANCH | @COMMIT]",
		Short: "Send commits to the remote",
		Long: `Send the commits that the remote lacks, and move its branch forwards. A branch
that has moved there is never overwritten. By default this pushes the workspace's
branch; a commit is pushed without any. VRIFT_REMOTE names the remote.`,
		Example: `  vrift push
  vrift push --as nightly main
  vrift push "$(vrift publish -m 'A failing build')"`,
		Args: cobra.MaximumNArgs(1),
		RunE: withProject(func(ctx context.Context, cmd *cobra.Command, p *history.Project, args []string) error {
			o.Ref = optional(args, 0)
			result, err := p.Push(ctx, o)
			if err != nil {
				return err
			}
			return printExchange(cmd, result, "sent")
		}),
	}
	cmd.Flags().StringVar(&o.As, "as", "", "the `branch` to move on the remote")
	cmd.Flags().StringVar(&o.Project, "project", "", projectUsage)
	cmd.Flags().BoolVar(&o.SingleWriter, "single-writer", false, "nobody else pushes this branch, so a server without conditional writes will do")
	cmd.Flags().BoolVar(&o.Recheck, "recheck", false, "ask for every object of every commit, and send again what the server has lost")
	register(cmd)
}

func printExchange(cmd *cobra.Command, x history.Exchange, verb string) error {
	return printResult(cmd, x, func(w io.Writer) {
		if x.Commits+x.Objects == 0 && x.From == x.Head {
			message("%s is up to date", x.Branch)
		} else {
			message("%s %s and %s (%s)", verb, ui.Count(x.Commits, "commit", "commits"),
				ui.Count(x.Objects, "object", "objects"), humanize.IBytes(uint64(x.Bytes)))
		}
		fmt.Fprintln(w, x.Head)
	})
}
