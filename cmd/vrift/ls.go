package main

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/vrift/vrift/internal/project/history"
	"github.com/vrift/vrift/internal/project/snapshot"
)

func init() {
	var long bool
	cmd := &cobra.Command{
		Use:   "ls [-l] REF[/PATH]",
		Short: "List a directory of a commit or of a workspace",
		Long: `List a directory as REF has it. A REF is a branch, @COMMIT or @COMMIT$WORKSPACE.
PATH starts at the workspace's root, or with /vrift.`,
		Example: `  vrift ls main/src
  vrift ls -l main//vrift`,
		Args: cobra.ExactArgs(1),
		RunE: withProject(func(ctx context.Context, cmd *cobra.Command, p *history.Project, args []string) error {
			files, err := p.List(ctx, args[0])
			if err != nil {
				return err
			}
			return printResult(cmd, files, func(w io.Writer) {
				for _, f := range files {
					name := snapshot.Quote(f.Name)
					if f.Type == "directory" {
						name += "/"
					} else if long && f.Target != "" {
						name += " -> " + snapshot.Quote(f.Target)
					}
					if long {
						fmt.Fprintf(w, "%s %10d  %s  ", f.Mode, f.Size, f.Modified.Format(time.DateTime))
					}
					fmt.Fprintln(w, name)
				}
			})
		}),
	}
	cmd.Flags().BoolVarP(&long, "long", "l", false, "show permissions, sizes, times and the targets of links")
	register(cmd)
}
