package buildindex

import (
	"cmp"
	"encoding/json"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/cache/runlog"
	"github.com/vrift/vrift/internal/vfs/resolve"
)

// What one run's record holds at most.
const (
	maxCommandBytes  = 8 << 10
	maxMessageBytes  = 64 << 10
	maxArtifactBytes = 256 << 10
)

// Run is the record of one `vrift run`.
type Run struct {
	Version   int       `json:"version"`
	Command   []string  `json:"command"`
	Outcome   string    `json:"outcome"` // Succeeded or Failed
	Status    int       `json:"status"`
	Started   time.Time `json:"started"`
	Seconds   float64   `json:"seconds"`
	Hits      int       `json:"hits"`
	Misses    int       `json:"misses"`
	Workspace Workspace `json:"workspace"`
	Branch    string    `json:"branch"`
	// Messages is what the compilers printed, starting with those that failed.
	// After that comes the output of a run that failed.
	Messages string `json:"messages,omitempty"`
	// Artifacts lists the files that were made or replayed, the latest first.
	Artifacts []Artifact `json:"artifacts,omitempty"`
	// Truncated is set if any of the above was cut to its limit.
	Truncated bool `json:"truncated,omitempty"`
}

// Artifact is an output file.
type Artifact struct {
	Path   string `json:"path"`             // relative if it is in the workspace
	Digest string `json:"digest,omitempty"` // as ShortDigest gives it
}

// ShortDigest returns as much of a digest as tells a project's files apart.
func ShortDigest(d cas.Digest) string { return d.String()[:16] }

// Relative returns a path as artifacts have it: from the workspace at root if
// it is in that, as seen with or without --stable, and otherwise unchanged.
func Relative(root, path string) string {
	for _, dir := range []string{root, resolve.StableRoot} {
		if rel, ok := strings.CutPrefix(path+"/", dir+"/"); ok {
			return cmp.Or(strings.TrimSuffix(rel, "/"), ".")
		}
	}
	return path
}

// NewRun condenses the log of a run, and what it printed if it failed.
func NewRun(log *runlog.Run, output string, ws Workspace, branch string) Run {
	r := Run{
		Version: formatVersion, Outcome: Succeeded, Status: log.Status, Started: log.Started, Seconds: log.Seconds,
		Hits: log.Hits, Misses: log.Misses, Workspace: ws, Branch: branch, Command: []string{},
	}
	if log.Status != 0 {
		r.Outcome = Failed
	}
	room := maxCommandBytes
	for _, arg := range log.Command {
		if r.Truncated = len(arg) >= room; r.Truncated {
			r.Command = append(r.Command, arg[:room])
			break
		}
		r.Command, room = append(r.Command, arg), room-len(arg)-1
	}
	r.addMessages(log.Processes, readable(output))
	r.addArtifacts(log.Processes)
	return r
}

func (r *Run) addMessages(processes []runlog.Process, output string) {
	var text strings.Builder
	room := max(maxMessageBytes-len(output), 0)
	for _, failed := range []bool{true, false} {
		for _, p := range processes {
			if text.Len() > room || failed != p.HasFailed() {
				continue
			}
			if messages := readable(p.Messages); !strings.Contains(output, messages) {
				text.WriteString(messages)
			}
		}
	}
	r.Truncated = r.Truncated || text.Len() > room
	r.Messages = strings.ToValidUTF8(text.String()[:min(text.Len(), room)]+output, "")
}

// addArtifacts goes backwards, so that a limit spares what a build was for.
func (r *Run) addArtifacts(processes []runlog.Process) {
	seen, room := map[string]bool{}, maxArtifactBytes
	for _, p := range slices.Backward(processes) {
		for _, f := range p.Files {
			a := Artifact{Relative(r.Workspace.Path, f.Path), ShortDigest(f.Digest)}
			if seen[a.Path] {
				continue
			}
			if room -= len(a.Path) + len(`{"path":"","digest":""},`) + len(a.Digest); room < 0 {
				r.Truncated = true
				return
			}
			seen[a.Path], r.Artifacts = true, append(r.Artifacts, a)
		}
	}
}

var terminalEscape = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`\x1b(\[[0-9;?]*[@-~]|\][^\x07\x1b]*(\x07|\x1b\\))`)
})

// readable returns a compiler's output as its user saw it, without colours.
// Under Cargo, rustc prints a JSON object a line, with the text in "rendered".
func readable(output string) string {
	var text strings.Builder
	for line := range strings.Lines(output) {
		var diagnostic struct{ Rendered string }
		if strings.HasPrefix(line, `{"$message_type"`) && json.Unmarshal([]byte(line), &diagnostic) == nil {
			line = diagnostic.Rendered
		}
		if text.WriteString(line); line != "" && !strings.HasSuffix(line, "\n") {
			text.WriteByte('\n')
		}
	}
	return terminalEscape().ReplaceAllString(text.String(), "")
}
