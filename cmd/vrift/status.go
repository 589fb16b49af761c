package main

import (
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/vrift/vrift/internal/project/history"
	"github.com/vrift/vrift/internal/project/snapshot"
)

func init() {
	var all bool
	cmd := &cobra.Command{
		Use:   "status [--all]",
		Short: "List what has changed since the workspace's base commit",
		Long: `List the files, in the workspace and in /vrift, that differ from the commit that
the workspace is based on: what "vrift publish" would commit. A top-level
directory with many changes, such as a build's, gets one line.`,
		Example: `  vrift status
  vrift status --json | jq -r '.changes[].path'`,
		Args: cobra.NoArgs,
		RunE: withProject(func(ctx context.Context, cmd *cobra.Command, p *history.Project, _ []string) error {
			status, err := p.Status(ctx)
			if err != nil {
				return err
			}
			return printResult(cmd, status, func(w io.Writer) {
				fmt.Fprintf(w, "on %s as %s\n", status.Branch, status.Ref)
				if status.Behind {
					fmt.Fprintf(w, "%s has moved on to %s; run `vrift rebase` before publishing\n", status.Branch, status.Head)
				}
				if len(status.Changes) == 0 {
					fmt.Fprintln(w, "no changes")
				}
				writeChanges(w, status.Changes, all)
			})
		}),
	}
	cmd.Flags().BoolVar(&all, "all", false, "list every change")
	register(cmd)
}

// writeChanges lists changes. Without all, a crowded top-level directory gets one line.
func writeChanges(w io.Writer, changes []snapshot.Change, all bool) {
	const crowded = 50
	top := func(path string) string {
		skip := 0
		if strings.HasPrefix(path, "/") {
			skip = len(snapshot.VirtualRoot) + 1
		}
		if i := strings.IndexByte(path[skip:], '/'); i >= 0 {
			return path[:skip+i+1]
		}
		return path
	}
	for len(changes) > 0 {
		c, n, mixed := changes[0], 1, false
		for ; !all && n < len(changes) && top(changes[n].Path) == top(c.Path); n++ {
			mixed = mixed || changes[n].Kind != c.Kind
		}
		switch {
		case n > crowded:
			if mixed {
				c.Kind = snapshot.Modified
			}
			fmt.Fprintf(w, "%-9s %s (%s files)\n", c.Kind, snapshot.Quote(top(c.Path)), humanize.Comma(int64(n)))
		case c.Kind == snapshot.Renamed:
			n = 1
			fmt.Fprintf(w, "%-9s %s -> %s\n", c.Kind, snapshot.Quote(c.From), snapshot.Quote(c.Path))
		default:
			n = 1
			fmt.Fprintf(w, "%-9s %s\n", c.Kind, snapshot.Quote(c.Path))
		}
		changes = changes[n:]
	}
}
