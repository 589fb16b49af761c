// Package stats measures the store and the process cache.
package stats

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/errcode"
	"github.com/vrift/vrift/internal/home"
	"github.com/vrift/vrift/internal/proccache/entry"
	"github.com/vrift/vrift/internal/runlog"
)

// Stats are a user's store and one workspace's last run.
type Stats struct {
	Store struct {
		Path    string `json:"path"`
		Objects int64  `json:"objects"`
		Bytes   int64  `json:"bytes"`
	} `json:"store"`
	Cache struct {
		Entries int `json:"entries"`
	} `json:"cache"`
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
	if err := store.Walk(func(_ cas.Digest, size int64) error {
		s.Store.Objects++
		s.Store.Bytes += size
		return nil
	}); err != nil {
		return s, err
	}
	index, err := entry.OpenIndex(entry.Dir(h.Dir))
	if err != nil {
		return s, err
	}
	if s.Cache.Entries, err = index.Count(); err != nil || root == "" {
		return s, err
	}
	run, err := runlog.Last(root)
	if err == nil {
		s.LastRun = run.Summary
	} else if errcode.Of(err) != runlog.NoRun {
		return s, err
	}
	return s, nil
}

// WriteText writes the figures for people.
func (s Stats) WriteText(w io.Writer) {
	fmt.Fprintf(w, "Store     %s in %s, at %s\n", humanize.Bytes(uint64(s.Store.Bytes)),
		runlog.Count(int(s.Store.Objects), "object", "objects"), s.Store.Path)
	fmt.Fprintf(w, "Cache     %s\n", runlog.Count(s.Cache.Entries, "entry", "entries"))
	run := s.LastRun
	if run.ID == "" {
		fmt.Fprintln(w, "Last run  none here")
		return
	}
	fmt.Fprintf(w, "Last run  %s (%s, took %s, status %d)\n", runlog.Printable(strings.Join(run.Command, " ")),
		humanize.Time(run.Started), runlog.Duration(run.Seconds), run.Status)
	if line := run.Line(); line != "" {
		fmt.Fprintf(w, "          %s\n", line)
	}
	if run.SavedBytes > 0 {
		fmt.Fprintf(w, "          %s of outputs shared with the store\n", humanize.Bytes(uint64(run.SavedBytes)))
	}
	for _, reason := range slices.Sorted(maps.Keys(run.Reasons)) {
		fmt.Fprintf(w, "          %5d %s\n", run.Reasons[reason], strings.ReplaceAll(string(reason), "_", " "))
	}
}
