package main

import (
	"context"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/project/buildindex"
	"github.com/vrift/vrift/internal/project/history"
)

func init() {
	var o history.QueryOptions
	var full bool
	cmd := &cobra.Command{
		Use:   "query [--scope S]… [--match TEXT] [--artifact PATH] [--at REF]",
		Short: "Search the project's runs and commits",
		Long: `List the runs, commits and labelled things that are on every given scope and hold
every word of TEXT: in a command, a compiler's message, a failed run's output, an
artifact's path or a commit's message.

"Two words" in quotes must be adjacent, and a final * matches a prefix. With
nothing to search by, list the scopes.`,
		Example: `  vrift query
  vrift query --scope failed --match E0308
  vrift query --artifact target/debug/app
  vrift query --scope failed -n 1 --full`,
		Args: cobra.NoArgs,
		RunE: withProject(func(_ context.Context, cmd *cobra.Command, p *history.Project, _ []string) error {
			answer, err := p.Query(o)
			if err != nil {
				return err
			}
			return printResult(cmd, answer, func(w io.Writer) {
				if len(o.Scopes) > 0 || strings.TrimSpace(o.Match) != "" || o.Artifact != "" {
					writeRecords(w, answer, full)
					return
				}
				if len(answer.Scopes) == 0 {
					message("nothing is recorded yet; `vrift run` and `vrift publish` add records")
				}
				for _, scope := range answer.Scopes {
					fmt.Fprintf(w, "%6d  %s\n", scope.Count, scope.Name)
				}
			})
		}),
	}
	cmd.Flags().StringArrayVar(&o.Scopes, "scope", nil, "keep what is on the scope `name`")
	cmd.Flags().StringVar(&o.Match, "match", "", "keep what holds this `text`")
	cmd.Flags().StringVar(&o.Artifact, "artifact", "", "keep the runs that made the file at `path`")
	cmd.Flags().StringVar(&o.At, "at", "", "search the records as they were when `ref` was published")
	cmd.Flags().IntVarP(&o.Limit, "limit", "n", 20, "list at most `count` records; 0 for all")
	cmd.Flags().IntVar(&o.Offset, "offset", 0, "skip the first `count` records")
	cmd.Flags().BoolVar(&full, "full", false, "print each run's messages and output whole")
	register(cmd)
}

func writeRecords(w io.Writer, answer buildindex.Answer, full bool) {
	for _, r := range answer.Records {
		switch {
		case r.Run != nil:
			fmt.Fprintf(w, "%s   %s  %-9s  %s  %s  (%s, %s, %s)\n", r.Key(), r.Run.Started.Local().Format(time.DateTime), r.Run.Outcome,
				oneLine(r.Run.Workspace.Name), oneLine(strings.Join(r.Run.Command, " ")),
				ui.Duration(r.Run.Seconds), ui.Count(r.Run.Hits, "hit", "hits"), ui.Count(r.Run.Misses, "miss", "misses"))
		case r.Commit != nil:
			fmt.Fprintf(w, "@%s  %s  %-9s  %s  %s\n", r.Key(), r.Commit.Time.Local().Format(time.DateTime), "published",
				oneLine(r.Commit.Workspace.Name), oneLine(r.Commit.Message))
		default:
			fmt.Fprintln(w, r.ID)
		}
		if full && r.Run != nil {
			for line := range strings.Lines(r.Run.Messages) {
				fmt.Fprint(w, "    ", line)
			}
		} else if r.Run != nil && r.Snippet != "" {
			fmt.Fprintf(w, "    %s\n", oneLine(r.Snippet))
		}
	}
	if answer.Count == 0 {
		message("no record matches")
	} else if len(answer.Records) < answer.Count {
		message("showing %d of %d records; --limit 0 shows all", len(answer.Records), answer.Count)
	}
}
