package proccache

import (
	"bytes"
	"path"
	"slices"
	"strings"

	"github.com/vrift/vrift/internal/proccache/entry"
	"github.com/vrift/vrift/internal/proccache/environ"
)

// The time of a file that was read is no input, or a fresh checkout would never
// hit. Nothing shows whether a program has used it, so these signs must do.
var (
	timeUsers = strings.Fields(`tar bsdtar cpio zip gzip jar make gmake ninja find ls stat date rsync git`)
	timeWords = []string{"mtime", "Mtime", "MTIME", " -nt ", " -ot ", "lastModified", "ModTime"}
)

func speaksOfTimes(text []byte) bool {
	return slices.ContainsFunc(timeWords, func(word string) bool { return bytes.Contains(text, []byte(word)) })
}

// usesTimes reports whether an unknown program, which has read these files,
// seems to care when they were modified.
func (r *recording) usesTimes(read []string) bool {
	if r.tool.Known() || r.tool.Inert {
		return false
	}
	r.state.Lock()
	words := strings.Join(r.words, " ")
	r.state.Unlock()
	return speaksOfTimes([]byte(words)) || slices.ContainsFunc(read, r.mayUseTimes)
}

// mayUseTimes reports whether reading file is a sign that a command uses times.
func (j *job) mayUseTimes(file string) bool {
	below, own := strings.CutPrefix(file, j.visibleRoot+"/")
	if !own && isSystem(file) {
		return slices.Contains(timeUsers, path.Base(file))
	}
	// Every large library speaks of times somewhere.
	if below = "/" + below; strings.Contains(below, "/node_modules/") || strings.Contains(below, "/lib/python") ||
		!own && strings.Contains(file, "/lib/") {
		return false
	}
	text := j.readFile(file)
	return !environ.IsBinary(text) && speaksOfTimes(text)
}

// overlookedScript returns an input for whose sake e should hold times and does
// not, or "". The first release took a workspace's own scripts for libraries if
// their paths looked so, and its entries remain in stores and on remotes.
func (j *job) overlookedScript(e *entry.Entry) string {
	const timed = entry.Content | entry.Mtime
	if j.tool.Known() || j.tool.Inert || slices.ContainsFunc(e.Inputs, func(in entry.Input) bool { return in.Facets&timed == timed }) {
		return ""
	}
	for _, in := range e.Inputs {
		if in.Facets&entry.Content != 0 && strings.HasPrefix(in.Path, j.visibleRoot+"/") &&
			(isSystem(in.Path) || strings.Contains(in.Path, "/lib/")) && j.mayUseTimes(in.Path) &&
			!slices.ContainsFunc(e.Outputs, func(o entry.Output) bool { return o.Path == in.Path }) {
			return in.Path
		}
	}
	return ""
}
