package main

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/run/enable"
)

func init() {
	var yes, dryRun bool
	cmd := &cobra.Command{
		Use:   "enable [--yes] [--dry-run]",
		Short: "Make plain cargo, make, ninja and cmake use vrift",
		Long: `Puts a directory of wrappers first on PATH, by one line in the start-up files of
bash, zsh and fish. It shows what it will change, and asks. Run it again after
installing another of the tools.

VRIFT_ENABLED=0 turns vrift off for a command, "enabled = false" in .vrift.toml
for a project, and "vrift disable" altogether.`,
		Example: `  vrift enable
  vrift enable --dry-run`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return runEnable(cmd, yes, dryRun) },
	}
	cmd.Flags().BoolVarP(&yes, "yes", "y", false, "do not ask")
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "only show what would change")
	register(cmd)
}

func runEnable(cmd *cobra.Command, yes, dryRun bool) error {
	plan, err := enable.Prepare()
	if err != nil {
		return err
	}
	if !wantsJSON(cmd) {
		writeEnablePlan(os.Stdout, plan)
	}
	if dryRun {
		return printResult(cmd, plan, nil)
	}
	if !yes && (wantsJSON(cmd) || !confirm("Go ahead?")) {
		return errcode.New(errcode.Usage, "nothing was changed; answer y, or pass --yes")
	}
	if err := plan.Enable(); err != nil {
		return err
	}
	return printResult(cmd, plan, func(w io.Writer) {
		fmt.Fprintln(w, "Enabled for new shells. `vrift doctor` checks that, and `vrift disable` undoes it.")
	})
}

func writeEnablePlan(w io.Writer, plan *enable.Plan) {
	fmt.Fprintf(w, "Wrappers for %s go in %s.\n", strings.Join(plan.Tools, ", "), plan.Dir)
	for i, e := range plan.Profiles {
		if e.Skipped != "" {
			fmt.Fprintf(w, "%s stays as it is, because %s; add this line yourself:\n", e.Path, e.Skipped)
		} else {
			fmt.Fprintf(w, "%s gets this line:\n", e.Path)
		}
		if i+1 == len(plan.Profiles) || plan.Profiles[i+1].Line != e.Line {
			fmt.Fprintf(w, "    %s\n", e.Line)
		}
	}
}

// confirm asks on standard error. Anything but a yes is a no.
func confirm(question string) bool {
	fmt.Fprintf(os.Stderr, "%s [y/N] ", question)
	answer, err := bufio.NewReader(os.Stdin).ReadString('\n')
	if err != nil {
		fmt.Fprintln(os.Stderr)
	}
	answer = strings.ToLower(strings.TrimSpace(answer))
	return answer == "y" || answer == "yes"
}

// writeEnableStatus adds to the report of `vrift doctor`.
func writeEnableStatus(w io.Writer, s enable.Status) {
	switch {
	case !s.Enabled:
		fmt.Fprintln(w, "off      vrift is not enabled: plain build tools do not use it until `vrift enable`")
	case len(s.Tools) > 0:
		fmt.Fprintf(w, "ok       enabled, and in effect for %s\n", strings.Join(s.Tools, ", "))
	}
	for _, obstacle := range s.Obstacles {
		fmt.Fprintf(w, "off      enabled, but not in effect: %s\n", obstacle)
	}
}
