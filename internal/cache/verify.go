package cache

import (
	"bytes"
	"maps"
	"path"
	"slices"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/cache/runlog"
)

// verify reports whether the real command did what a replay would have done.
// If not, it says so in a note and in r.miss.
func (r *recording) verify(actual *entry.Entry) bool {
	expected := r.expected.Entry
	var causes []runlog.Cause
	differs := func(what string) { causes = append(causes, *runlog.Because(runlog.VerifyDiff, "%s differs", what)) }
	if expected.Result.Status != actual.Result.Status {
		differs("the exit status")
	}
	want, got := streams(expected.Result), streams(actual.Result)
	for fd, name := range [...]string{1: "standard output", 2: "standard error"} {
		if !bytes.Equal(want[fd], got[fd]) {
			differs(name)
		}
	}
	outputs := map[string][2]entry.Output{}
	for side, e := range [...]*entry.Entry{expected, actual} {
		for _, o := range e.Outputs {
			both := outputs[o.Path]
			both[side] = o
			outputs[o.Path] = both
		}
	}
	for _, file := range slices.Sorted(maps.Keys(outputs)) {
		if both := outputs[file]; both[0] != both[1] && !r.differsInAliases(both[0], both[1]) {
			differs(file)
		}
	}
	if len(causes) > 0 {
		r.miss = joinCauses(causes)
		r.miss.Detail = "verify: " + r.miss.Detail + " from the cached result"
		r.note(runlog.Process{Program: path.Base(r.Path), Subject: r.subject}.Name() + ": " + r.display(r.miss.Detail))
		return false
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.run.Verified++
	return true
}

// differsInAliases reports whether an output is the stored one but for its random names.
func (r *recording) differsInAliases(stored, actual entry.Output) bool {
	if len(r.aliases) == 0 || stored.Mode != actual.Mode || !stored.IsFile() {
		return false
	}
	data, err := r.opts.Store.ReadAll(stored.Digest)
	return err == nil && cas.Sum([]byte(translate(string(data), r.expected.Aliases, r.aliases))) == actual.Digest
}
