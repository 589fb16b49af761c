package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/cache/linked"
	"github.com/vrift/vrift/internal/vfs/daemon"
)

func init() {
	register(&cobra.Command{
		Use:   "sync",
		Short: "Wait until every idle virtual file is in the store",
		Long: `Move the workspace's closed files from .vrift/shadow into the store now, which
the daemon otherwise does in the background. Files that are still open stay in
the shadow, where they are just as safe.`,
		Example: "  vrift run make && vrift sync",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			h, ws, err := currentWorkspace(false)
			if err != nil {
				return err
			}
			p, err := daemon.Sync(cmd.Context(), h, ws.Path)
			if err == nil {
				err = linked.StorePrograms(h)
			}
			if err != nil {
				return err
			}
			return printResult(cmd, map[string]int{"promoted": p.Promoted, "waiting": p.Waiting, "kept": p.Kept}, func(w io.Writer) {
				fmt.Fprintf(w, "promoted %s", ui.Count(p.Promoted, "file", "files"))
				if p.Waiting+p.Kept > 0 {
					fmt.Fprintf(w, "; in the shadow: %d still open, %d that cannot be stored", p.Waiting, p.Kept)
				}
				fmt.Fprintln(w)
			})
		},
	})
}
