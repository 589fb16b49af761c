package main

import (
	"github.com/spf13/cobra"

	"github.com/vrift/vrift/internal/admin/fsck"
	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/store/home"
)

func init() {
	var o fsck.Options
	cmd := &cobra.Command{
		Use:   "fsck [--repair]",
		Short: "Find damaged and missing objects, and repair them",
		Long: `Hash every stored object, follow the references of every workspace, commit and
cache entry, and name the paths whose content is damaged or missing. The exit
status is 1 if a problem remains. Builds may go on meanwhile.`,
		Example: `  vrift fsck
  vrift fsck --repair`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return runFsck(cmd, o) },
	}
	cmd.Flags().BoolVar(&o.Repair, "repair", false, "restore objects from real files or the remote, and evict damaged cache entries")
	register(cmd)
}

func runFsck(cmd *cobra.Command, o fsck.Options) error {
	h, err := home.Open()
	if err != nil {
		return err
	}
	o.Progress = ui.StartMeter("checking")
	report, err := fsck.Run(cmd.Context(), h, o)
	o.Progress.Stop()
	if err != nil {
		return err
	}
	messages(report.Warnings)
	if err := printResult(cmd, report, report.WriteText); err != nil || report.Clean {
		return err
	}
	if o.Repair {
		message("what is left has no copy here or on a remote; remove those paths and make them again")
	} else {
		message("run `vrift fsck --repair`")
	}
	return exitStatus(1)
}
