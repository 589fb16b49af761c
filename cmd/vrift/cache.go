package main

import (
	"io"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/cache/remote"
)

func init() {
	cmd := &cobra.Command{
		Use:   "cache export|import FILE",
		Short: "Carry cached work between machines in one file",
		Long: `One compressed archive holds what recent runs used, so that any CI service's
cache step can carry it from job to job.`,
		Example: `  vrift cache import cache.tar.zst
  vrift run cargo test
  vrift cache export cache.tar.zst`,
		Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return errcode.New(errcode.Usage, "say what to do: `vrift cache export FILE` or `import FILE`")
		},
	}
	var since time.Duration
	export := &cobra.Command{
		Use:     "export [flags] FILE",
		Short:   "Write what recent runs stored or replayed to an archive",
		Example: "  vrift cache export cache.tar.zst\n  vrift cache export --since 2h cache.tar.zst",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if since <= 0 {
				return errcode.New(errcode.Usage, "--since must be positive, such as 12h")
			}
			return runArchive(cmd, remote.ArchiveRequest{File: args[0], Since: since}, "exported")
		},
	}
	export.Flags().DurationVar(&since, "since", 7*24*time.Hour, "take what was used within this `time`")
	cmd.AddCommand(export, &cobra.Command{
		Use:   "import FILE",
		Short: "Add an archive's work to the cache",
		Long: `A damaged archive, or any other file, is refused with nothing changed. Whoever
wrote the archive can choose what your builds produce.`,
		Example: "  vrift cache import cache.tar.zst",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return runArchive(cmd, remote.ArchiveRequest{File: args[0], Import: true}, "imported")
		},
	})
	register(cmd)
}

func runArchive(cmd *cobra.Command, r remote.ArchiveRequest, verb string) error {
	c, err := remote.Archive(r)
	if err != nil {
		return err
	}
	return printResult(cmd, c, func(io.Writer) {
		message("%s %s and %s (%s)", verb, ui.Count(c.Entries, "entry", "entries"),
			ui.Count(c.Objects, "object", "objects"), humanize.IBytes(uint64(c.Bytes)))
	})
}
