// Package stats measures the store and the process cache.
package stats

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/vrift/vrift/internal/admin/gc"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/cache/runlog"
	"github.com/vrift/vrift/internal/store/home"
)

// Stats are a user's store and one workspace's last run.
type Stats struct {
	Store struct {
		Path    string `json:"path"`
		Objects int64  `json:"objects"`
		Bytes   int64  `json:"bytes"`
		MaxSize int64  `json:"max_size"`
		// These are of all projects together; the rest of Bytes is cache and garbage.
		LogicalBytes  int64 `json:"logical_bytes"`
		PhysicalBytes int64 `json:"physical_bytes"`
	} `json:"store"`
	Cache struct {
		Entries int `json:"entries"`
		runlog.Totals
	} `json:"cache"`
	Projects []Project `json:"projects"`
	// LastRun has no ID, and zero counts, if there was none.
	LastRun runlog.Summary `json:"last_run"`
}

// Collect gathers the figures. Root is the workspace's, or "" outside one.
func Collect(h home.Home, root string) (s Stats, err error) {
	store, err := h.Store()
	if err != nil {
		return s, err
	}
	s.Store.Path = store.Root()
	if err := s.measure(h, store); err != nil {
		return s, err
	}
	if s.Store.MaxSize, err = gc.MaxSize(h); err != nil {
		return s, err
	}
	s.Cache.Totals = runlog.ReadTotals(h.Dir)
	index, err := entry.OpenIndex(entry.Dir(h.Dir))
	if err != nil {
		return s, err
	}
	if s.Cache.Entries, err = index.Count(); err != nil || root == "" {
		return s, err
	}
	// A record is not flushed, so a power cut may leave it damaged.
	run, err := runlog.Last(root)
	if err == nil {
		s.LastRun = run.Summary
	} else if code := errcode.Of(err); code != runlog.NoRun && code != errcode.Damaged {
		return s, err
	}
	return s, nil
}

// WriteText writes the figures for people.
func (s Stats) WriteText(w io.Writer) {
	fmt.Fprintf(w, "Store     %s in %s, at %s (cap %s)\n", size(s.Store.Bytes),
		ui.Count(int(s.Store.Objects), "object", "objects"), s.Store.Path, size(s.Store.MaxSize))
	fmt.Fprintf(w, "Cache     %s\n", ui.Count(s.Cache.Entries, "entry", "entries"))
	if c := s.Cache; c.Runs > 0 {
		fmt.Fprintf(w, "          %s of work saved in %s: %s, %s\n", ui.Duration(c.SavedSeconds), ui.Count(int(c.Runs), "run", "runs"),
			ui.Count(int(c.Hits), "hit", "hits"), ui.Count(int(c.Misses), "miss", "misses"))
	}
	s.writeProjects(w)
	run := s.LastRun
	if run.ID == "" {
		fmt.Fprintln(w, "Last run  none here")
		return
	}
	fmt.Fprintf(w, "Last run  %s (%s, took %s, status %d)\n", ui.Printable(strings.Join(run.Command, " ")),
		humanize.Time(run.Started), ui.Duration(run.Seconds), run.Status)
	if line := run.Line(); line != "" {
		fmt.Fprintf(w, "          %s\n", line)
	}
	if run.SavedBytes > 0 {
		fmt.Fprintf(w, "          %s of outputs shared with the store\n", size(run.SavedBytes))
	}
	for _, reason := range slices.Sorted(maps.Keys(run.Reasons)) {
		fmt.Fprintf(w, "          %5d %s\n", run.Reasons[reason], strings.ReplaceAll(string(reason), "_", " "))
	}
}

func size(n int64) string { return humanize.Bytes(uint64(n)) }

func (s Stats) writeProjects(w io.Writer) {
	// Even a project that stores no file refers to a few bytes of empty directories.
	projects := slices.DeleteFunc(slices.Clone(s.Projects), func(p Project) bool { return p.LogicalBytes == 0 && p.PhysicalBytes < 1000 })
	if len(projects) == 0 {
		return
	}
	const row = "%-8s %8s %9s  %s\n"
	fmt.Fprintf(w, "Projects %8s %9s\n", "logical", "physical")
	for _, p := range projects {
		fmt.Fprintf(w, row, "", size(p.LogicalBytes), size(p.PhysicalBytes), fmt.Sprintf("%s (%s, %s)", ui.Printable(p.Path),
			ui.Count(p.Workspaces, "workspace", "workspaces"), ui.Count(p.Commits, "commit", "commits")))
	}
	if len(projects) > 1 {
		fmt.Fprintf(w, row, "", size(s.Store.LogicalBytes), size(s.Store.PhysicalBytes), "together")
	}
}
