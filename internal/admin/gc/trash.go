package gc

import (
	"errors"
	"fmt"
	"io"

	"github.com/dustin/go-humanize"

	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/store/home"

	"github.com/vrift/vrift/workspace"
)

// Report is the result of RunWithTrash.
type Report struct {
	workspace.Collection
	Store Result `json:"store"`

	dryRun bool
}

// RunWithTrash is the collection that the user asks for. It empties the trash
// of m first, and goes on to the store even if some of that resists.
func RunWithTrash(h home.Home, m *workspace.Manager, o Options) (Report, error) {
	trash, trashErr := m.GC(workspace.GCOptions{DryRun: o.DryRun, ShowProgress: true})
	o.Without, o.Progress = trash.Deleted, ui.StartMeter("collecting")
	defer o.Progress.Stop()
	store, err := Run(h, o)
	return Report{trash, store, o.DryRun}, errors.Join(trashErr, err)
}

// WriteText writes the report for people.
func (r Report) WriteText(w io.Writer) {
	deleted, forgot, freed, evicted := "deleted", "forgot", "freed", "evicted"
	if r.dryRun {
		deleted, forgot, freed, evicted = "would delete", "would forget", "would free", "would evict"
	}
	for _, dir := range r.Deleted {
		fmt.Fprintln(w, deleted, dir)
	}
	for _, ws := range r.Pruned {
		fmt.Fprintln(w, forgot, ws.Path)
	}
	s := r.Store
	if s.Evicted > 0 {
		fmt.Fprintln(w, evicted, ui.Count(s.Evicted, "cache entry", "cache entries"))
	}
	size := func(n int64) string { return humanize.Bytes(uint64(n)) }
	fmt.Fprintf(w, "%s %s in %s, leaving %s (%s pinned; the cap is %s)\n", freed, size(s.Freed.Bytes),
		ui.Count(int(s.Freed.Objects), "object", "objects"), size(s.Kept.Bytes), size(s.Pinned.Bytes), size(s.MaxSize))
}
