package main

import (
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/vrift/vrift/workspace"
)

func init() {
	var tree, trash bool
	cmd := &cobra.Command{
		Use:   "list [--tree | --trash] [DIR]",
		Short: "List the forks of a workspace",
		Long:  "Print the workspaces that were forked directly from DIR's, oldest first.",
		Example: `  vrift list
  vrift list --tree
  vrift list --trash`,
		Args: cobra.MaximumNArgs(1),
		RunE: withManager(func(cmd *cobra.Command, m *workspace.Manager, dir string) error {
			switch {
			case tree:
				return listTree(cmd, m, dir)
			case trash:
				return listTrash(cmd, m)
			}
			list, err := m.List(dir)
			return printWorkspaces(cmd, list, err)
		}),
	}
	cmd.Flags().BoolVar(&tree, "tree", false, "show the whole family, from the source root down")
	cmd.Flags().BoolVar(&trash, "trash", false, "show the removed workspaces of all projects")
	cmd.MarkFlagsMutuallyExclusive("tree", "trash")
	register(cmd)
}

func listTree(cmd *cobra.Command, m *workspace.Manager, dir string) error {
	root, err := m.Tree(dir)
	if err != nil {
		return err
	}
	return printResult(cmd, root, func(w io.Writer) {
		fmt.Fprintln(w, root.Path)
		drawBranches(w, root.Children, "")
	})
}

func drawBranches(w io.Writer, nodes []workspace.Node, indent string) {
	for i, n := range nodes {
		branch, below := "├── ", "│   "
		if i == len(nodes)-1 {
			branch, below = "└── ", "    "
		}
		fmt.Fprintln(w, indent+branch+n.Path)
		drawBranches(w, n.Children, indent+below)
	}
}

func listTrash(cmd *cobra.Command, m *workspace.Manager) error {
	items, err := m.Trash()
	if err != nil {
		return err
	}
	return printResult(cmd, items, func(w io.Writer) {
		for _, item := range items {
			fmt.Fprintf(w, "%s  %s  %s\n", item.ID, item.RemovedAt.Format(time.DateTime), item.Path)
		}
	})
}
