package main

import (
	"context"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/vrift/vrift/internal/project/history"
)

func init() {
	var limit uint16
	cmd := &cobra.Command{
		Use:   "log [-n COUNT] [REF]",
		Short: "List commits, the newest first",
		Long: `List the commits of the workspace's branch, or those that lead to REF. Each shows
the Git commit that it was published at, with a + if there were uncommitted changes.
That commit, or any name that Git has for it, is a REF too.`,
		Example: `  vrift log -n 5
  vrift log release
  vrift log HEAD~2`,
		Args: cobra.MaximumNArgs(1),
		RunE: withProject(func(_ context.Context, cmd *cobra.Command, p *history.Project, args []string) error {
			commits, err := p.Log(optional(args, 0), int(limit))
			if err != nil {
				return err
			}
			return printResult(cmd, commits, func(w io.Writer) {
				for _, c := range commits {
					subject, _, _ := strings.Cut(strings.TrimSpace(c.Message), "\n")
					fmt.Fprintf(w, "%s  %s  %s  %s%s\n", c.Commit, c.Time.Local().Format(time.DateTime), c.Author, gitColumn(c.GitState), oneLine(subject))
				}
			})
		}),
	}
	cmd.Flags().Uint16VarP(&limit, "limit", "n", 0, "list at most `count` commits")
	register(cmd)
}

func gitColumn(s history.GitState) string {
	switch {
	case s.Git == "":
		return ""
	case s.GitDirty:
		return fmt.Sprintf("git %.10s+  ", oneLine(s.Git))
	}
	return fmt.Sprintf("git %.10s  ", oneLine(s.Git))
}
