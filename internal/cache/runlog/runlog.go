// Package runlog keeps the records of a workspace's last runs: which commands
// were replayed, which were not, and why.
package runlog

import (
	"cmp"
	"slices"
	"time"

	"github.com/vrift/vrift/cas"
)

// Outcome is what the cache did with a command.
type Outcome string

// The outcomes.
const (
	Hit       Outcome = "hit"        // replayed
	Miss      Outcome = "miss"       // run and stored
	NotCached Outcome = "not_cached" // run and not stored
)

// Process is one command that the cache was asked about.
type Process struct {
	Program string  `json:"program"`
	Subject string  `json:"subject"` // what it worked on: a crate, a source, an output
	Outcome Outcome `json:"outcome"`
	*Cause          // nil for a hit
	Status  int     `json:"status,omitempty"` // as a shell gives it

	Start   float64 `json:"start"` // seconds into the run
	Seconds float64 `json:"seconds"`
	// SavedSeconds is how much longer the command took when it was recorded.
	SavedSeconds float64 `json:"saved_seconds"`
	Bytes        int64   `json:"bytes"` // of its output files
	// SavedBytes of them were replayed as references, and take no disk space.
	SavedBytes int64 `json:"saved_bytes"`

	Files []File `json:"files,omitempty"` // its output files, unless it was not cached
	// Messages is the start of its standard error; if it failed, of both streams.
	Messages string `json:"messages,omitempty"`
}

// File is an output file, by the path that the build saw.
type File struct {
	Path   string     `json:"path"`
	Digest cas.Digest `json:"digest"`
}

// Name returns the program with its subject.
func (p Process) Name() string {
	if p.Subject == "" {
		return p.Program
	}
	return p.Program + " " + p.Subject
}

// HasFailed reports whether the command failed. Older records have only the reason.
func (p Process) HasFailed() bool { return p.Status != 0 || p.Cause != nil && p.Reason == Failed }

// Why returns the sentence that explains a miss, and "" for a hit.
func (p Process) Why() string {
	switch {
	case p.Cause == nil:
		return ""
	case p.Outcome == NotCached:
		return "not cached: " + p.Detail
	}
	return p.Detail
}

// Run is the record of one `vrift run`.
type Run struct {
	Version int `json:"version"`
	Summary
	Processes []Process `json:"processes"`
}

// MissesByCost returns the commands that ran for real, the slowest first.
func (r *Run) MissesByCost() []Process {
	misses := []Process{}
	for _, p := range r.Processes {
		if p.Outcome != Hit {
			misses = append(misses, p)
		}
	}
	slices.SortStableFunc(misses, func(a, b Process) int { return cmp.Compare(b.Seconds, a.Seconds) })
	return misses
}

// maxProcesses bounds the record of an endless run, such as a shell's. The
// summary still counts every command.
const maxProcesses = 100_000

// Begin starts the record of a run.
func Begin(command []string) *Run {
	return &Run{
		Version:   formatVersion,
		Summary:   Summary{Command: command, Started: time.Now(), Reasons: map[Reason]int{}},
		Processes: []Process{},
	}
}

// Add records one command.
func (r *Run) Add(p Process) {
	r.count(p)
	if len(r.Processes) < maxProcesses {
		r.Processes = append(r.Processes, p)
	}
}
