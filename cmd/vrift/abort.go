package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/vrift/vrift/internal/project/history"
)

func init() {
	var force, stale bool
	cmd := &cobra.Command{
		Use:   "abort [-f | --stale]",
		Short: "Discard this checkout or fork, through the trash",
		Long: `Move the current workspace to the trash, and print where it went. "vrift restore"
undoes that, until "vrift gc". Unpublished work draws a warning, and on a
terminal a question first. A workspace in which another run is going needs -f.
A source root is never aborted.

--stale does the same for the project's checkouts that have not been used for
30 days ("expire_days" under [history]) and hold no unpublished work.
"vrift checkout" does that once a day.`,
		Example: `  vrift abort
  vrift abort --stale`,
		Args: cobra.NoArgs,
		RunE: withProject(func(ctx context.Context, cmd *cobra.Command, p *history.Project, _ []string) error {
			if stale {
				expiry, err := p.Expire(ctx)
				if err != nil {
					return err
				}
				return printResult(cmd, expiry, func(w io.Writer) {
					for _, item := range expiry.Trashed {
						fmt.Fprintln(w, item.TrashPath)
					}
				})
			}
			done, err := p.Abort(ctx, force, func(question string) bool { return confirmed(ctx, question) })
			if err != nil {
				return err
			}
			return printResult(cmd, done, func(w io.Writer) { fmt.Fprintln(w, done.TrashPath) })
		}),
	}
	cmd.Flags().BoolVarP(&force, "force", "f", false, "do not ask, and allow a live run")
	cmd.Flags().BoolVar(&stale, "stale", false, "abort the stale checkouts, and not this workspace")
	cmd.MarkFlagsMutuallyExclusive("force", "stale")
	register(cmd)
}

// confirmed asks a question if somebody is there to answer.
func confirmed(ctx context.Context, question string) bool {
	if !term.IsTerminal(int(os.Stdin.Fd())) || !term.IsTerminal(int(os.Stderr.Fd())) {
		return true
	}
	fmt.Fprintf(os.Stderr, "vrift: %s [y/N] ", question)
	answer := make(chan string, 1)
	go func() {
		var word string
		_, _ = fmt.Scanln(&word)
		answer <- strings.ToLower(word)
	}()
	select {
	case word := <-answer:
		return word == "y" || word == "yes"
	case <-ctx.Done():
		return false
	}
}
