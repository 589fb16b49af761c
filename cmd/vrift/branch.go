package main

import (
	"context"
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/project/history"
)

func init() {
	var remove, protect, unprotect bool
	cmd := &cobra.Command{
		Use:   "branch [NAME [REF] | -d NAME | --protect NAME | --unprotect NAME]",
		Short: "List, make, delete or protect branches",
		Long: `List the branches, or make NAME at REF or at the workspace's base. The workspace
stays on its branch: "vrift publish --branch NAME" or "vrift rebase NAME" moves it.

A protected branch refuses publishing and deletion. Deleting a branch keeps its commits.`,
		Example: `  vrift branch release main
  vrift branch --protect release`,
		Args: cobra.MaximumNArgs(2),
		RunE: withProject(func(_ context.Context, cmd *cobra.Command, p *history.Project, args []string) error {
			var b history.Branch
			var verb string
			var err error
			switch {
			case (remove || protect || unprotect) && len(args) != 1:
				return errcode.New(errcode.Usage, "give the name of one branch")
			case len(args) == 0:
				return listBranches(cmd, p)
			case remove:
				verb = "deleted"
				b, err = p.DeleteBranch(args[0])
			case protect, unprotect:
				if verb = "protected"; unprotect {
					verb = "unprotected"
				}
				b, err = p.Protect(args[0], protect)
			default:
				verb = "made"
				b, err = p.CreateBranch(args[0], optional(args, 1))
			}
			if err != nil {
				return err
			}
			return printResult(cmd, b, func(w io.Writer) { fmt.Fprintf(w, "%s %s at %s\n", verb, b.Name, b.Head) })
		}),
	}
	cmd.Flags().BoolVarP(&remove, "delete", "d", false, "delete the branch")
	cmd.Flags().BoolVar(&protect, "protect", false, "refuse publishing on the branch")
	cmd.Flags().BoolVar(&unprotect, "unprotect", false, "allow that again")
	cmd.MarkFlagsMutuallyExclusive("delete", "protect", "unprotect")
	register(cmd)
}

func listBranches(cmd *cobra.Command, p *history.Project) error {
	branches, err := p.Branches()
	if err != nil {
		return err
	}
	return printResult(cmd, branches, func(w io.Writer) {
		table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
		for _, b := range branches {
			mark, note := " ", ""
			if b.Current {
				mark = "*"
			}
			if b.Protected {
				note = "  protected"
			}
			fmt.Fprintf(table, "%s %s\t%s%s\n", mark, b.Name, b.Head, note)
		}
		_ = table.Flush() // w keeps the error
	})
}
