package history

import (
	"errors"
	"os/exec"

	"github.com/vrift/vrift/catalog"
	"github.com/vrift/vrift/internal/base/config"
	"github.com/vrift/vrift/internal/base/spawn"
	"github.com/vrift/vrift/internal/cache/runlog"
	"github.com/vrift/vrift/internal/project/buildindex"
	"github.com/vrift/vrift/internal/project/registry"
	"github.com/vrift/vrift/internal/store/home"
	"github.com/vrift/vrift/internal/store/private"
	"github.com/vrift/vrift/internal/store/trust"
	"github.com/vrift/vrift/workspace"
)

func maxRuns(settings config.History) int {
	if settings.MaxRuns == nil {
		return buildindex.DefaultMaxRuns
	}
	return int(*settings.MaxRuns)
}

// RecordRun hands the finished run with the given ID in the workspace's log to
// the project's catalog, with its output if it failed. It writes one small file and waits for nothing. Call
// it when nothing more will be started: it marks all descriptors close-on-exec.
// An empty ID, that of a run without a log, does nothing.
func RecordRun(ws workspace.Workspace, id, output string) error {
	if id == "" || !exists(statePath(ws.Path, "")) {
		return nil // the command may have removed its own workspace
	}
	h, err := home.Open()
	if err != nil {
		return err
	}
	here := registry.Record(ws)
	if err := trust.Check(here.Path); err != nil { // the command may have been a pull
		return err
	}
	markUsed(here)
	source, err := registry.At(h.Dir).Root(here)
	if err != nil || len(statePath(source.Path, catalogName)) > catalog.MaxPathBytes { // every query says why
		return err
	}
	if !exists(source.Path) {
		return errSourceGone(source.Path)
	}
	if err := trust.Check(source.Path); err != nil {
		return err
	}
	// The command may have been `git clean`, which takes the link to the private files.
	store, err := h.Store()
	if err != nil {
		return err
	}
	defer store.Release()
	if err := errors.Join(private.Attach(here.Path, store), private.Attach(source.Path, store)); err != nil {
		return err
	}
	settings, err := config.Load(source.Path)
	if err != nil || maxRuns(settings.History) == 0 {
		return err
	}
	b, err := readBase(here.Path)
	if err != nil {
		return err
	}
	log, err := runlog.Load(here.Path, id)
	if err != nil {
		return err
	}
	due, err := buildindex.Spool(source.Path, buildindex.NewRun(log, output, describe(here), b.Branch))
	if !due {
		return err
	}
	return importInBackground(source.Path)
}

// importInBackground starts a query, since every query imports the spool first.
func importInBackground(root string) error {
	return spawn.Detached(func(cmd *exec.Cmd) { cmd.Dir = root }, "query")
}
