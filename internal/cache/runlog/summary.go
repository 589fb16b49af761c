package runlog

import (
	"fmt"
	"time"

	"github.com/vrift/vrift/internal/base/ui"
)

// Summary is a run in figures.
type Summary struct {
	ID      string    `json:"id,omitempty"` // for Load; empty if the record could not be saved
	Command []string  `json:"command,omitempty"`
	Started time.Time `json:"started,omitzero"`
	Seconds float64   `json:"seconds"`
	Status  int       `json:"status"` // as a shell reports it

	Hits      int            `json:"hits"`
	Misses    int            `json:"misses"`            // every command that ran for real
	NotCached int            `json:"not_cached"`        // the misses that were not stored
	Reasons   map[Reason]int `json:"reasons,omitempty"` // the misses, by reason
	// Verified counts the hits that --verify ran again and found right.
	Verified int `json:"verified"`
	// RemoteHits counts the hits that came from a remote, and Uploaded the entries that went there.
	RemoteHits int `json:"remote_hits"`
	Uploaded   int `json:"uploaded"`

	SavedSeconds float64 `json:"saved_seconds"`
	SavedBytes   int64   `json:"saved_bytes"`

	// Notes are for the user's eyes even when there is no terminal.
	Notes []string `json:"notes,omitempty"`
}

func (s *Summary) count(p Process) {
	s.SavedSeconds += p.SavedSeconds
	s.SavedBytes += p.SavedBytes
	if p.Outcome == Hit {
		s.Hits++
		return
	}
	s.Misses++
	s.Reasons[p.Reason]++
	if p.Outcome == NotCached {
		s.NotCached++
	}
}

// Line returns the summary for a terminal, or "" if the cache had nothing to do.
func (s Summary) Line() string {
	if s.Hits+s.Misses == 0 {
		return ""
	}
	line := ui.Count(s.Hits, "hit", "hits") + ", " + ui.Count(s.Misses, "miss", "misses")
	if s.NotCached > 0 {
		line += fmt.Sprintf(" (%d not cached)", s.NotCached)
	}
	if s.RemoteHits > 0 {
		line += fmt.Sprintf(", %d downloaded", s.RemoteHits)
	}
	if s.Uploaded > 0 {
		line += fmt.Sprintf(", %d uploaded", s.Uploaded)
	}
	if s.Verified > 0 {
		line += fmt.Sprintf(", %d verified", s.Verified)
	}
	if s.SavedSeconds > 0 {
		line += ", " + ui.Duration(s.SavedSeconds) + " of work saved"
	}
	return line
}
