package cache

import (
	"encoding/binary"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/fspath"
	"github.com/vrift/vrift/internal/base/wire"
	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/cache/runlog"
)

// A key that has no entries says nothing about why. To explain that miss, the
// parts of recent keys are remembered by program and subject, in the file
// subjects/ab/cdef… of the index:
//
//	file      = signature…        the latest first
//	signature = n mark…
//	mark      = kind name hash:8
//
// The file only serves explanations, so it is neither locked nor flushed.
const keptSignatures = 6

type mark struct {
	kind partKind
	name string
	hash [8]byte
}

// explainNewKey compares the key with the most similar earlier one, and
// remembers it in turn.
func (j *job) explainNewKey() *runlog.Cause {
	// Another package, or another version of one, is not worth comparing with.
	identity := []string{path.Base(j.Path), withPlaceholders(j.subject, j.aliases)}
	for _, name := range j.tool.Package {
		identity = append(identity, j.call.Getenv(name))
	}
	subject := cas.Sum(fmt.Append(nil, identity))
	file := filepath.Join(entry.Dir(j.opts.Home.Dir), "subjects", subject.String()[:2], subject.String()[2:32])
	for _, name := range j.tool.Flags {
		if value := j.call.Getenv(name); value != "" {
			j.parts = slices.Insert(j.parts, 0, part{partVariable, name, j.names.FixText(value)})
		}
	}
	marks := make([]mark, len(j.parts))
	for i, p := range j.parts {
		sum := cas.Sum(append(slices.Clone(subject[:]), p.value...))
		marks[i] = mark{p.kind, withPlaceholders(p.name, j.aliases), [8]byte(sum[:])}
	}
	data, _ := os.ReadFile(file)
	earlier := decodeSignatures(data)

	var closest []runlog.Cause
	for _, old := range earlier {
		if causes := j.compare(marks, old); len(causes) > 0 && (closest == nil || len(causes) < len(closest)) {
			closest = causes
		}
	}
	if os.MkdirAll(filepath.Dir(file), 0o700) == nil {
		_ = os.WriteFile(file, encodeSignatures(append([][]mark{marks}, earlier[:min(len(earlier), keptSignatures-1)]...)), 0o600)
	}
	if closest == nil {
		return runlog.Because(runlog.FirstRun, "not seen before")
	}
	cause := joinCauses(closest)
	if j.tool.Hint != nil {
		if hint := j.tool.Hint(j.call); hint != "" {
			cause.Detail += "; " + hint
		}
	}
	return cause
}

func (j *job) compare(marks, old []mark) []runlog.Cause {
	count := map[mark]int{}
	for _, m := range old {
		count[m]++
	}
	var causes []runlog.Cause
	var added []string
	named := map[string]bool{}
	for i, m := range marks {
		if count[m]--; count[m] >= 0 {
			continue
		}
		switch named[m.name] = true; m.kind {
		case partVariable:
			causes = append(causes, *runlog.Because(runlog.VariableDiff, "%s differs", m.name))
		case partDirectory:
			causes = append(causes, *runlog.Because(runlog.CommandDiff, "the directory differs"))
		case partSetting:
			causes = append(causes, *runlog.Because(runlog.SettingDiff, "%s differs", m.name))
		case partSource:
			causes = append(causes, *runlog.Because(runlog.InputChanged, "%s changed", path.Clean(j.call.Abs(j.names.True(j.parts[i].name)))))
		case partArgument:
			added = append(added, j.parts[i].value)
		}
	}
	dropped := 0
	for _, m := range old {
		if count[m] > 0 && m.kind == partVariable && !named[m.name] {
			causes = slices.Insert(causes, 0, *runlog.Because(runlog.VariableDiff, "%s differs", m.name))
		} else if count[m] > 0 && m.kind == partArgument {
			dropped++
		}
	}
	switch {
	case len(added) > 0:
		causes = append(causes, *runlog.Because(runlog.CommandDiff, "the arguments differ (%s)", optionNames(added)))
	case dropped > 0:
		causes = append(causes, *runlog.Because(runlog.CommandDiff, "the arguments differ (%d fewer)", dropped))
	case len(causes) == 0 && !slices.Equal(marks, old):
		causes = append(causes, *runlog.Because(runlog.CommandDiff, "the arguments differ in their order"))
	}
	if i := slices.IndexFunc(causes, func(c runlog.Cause) bool { return c.Detail == "the directory differs" }); i >= 0 {
		moved := causes[i]
		if !j.tool.Portable && !j.opts.Stable && fspath.Within(j.Dir, j.visibleRoot) {
			moved.Detail += " (--stable hides that)"
		}
		causes = slices.Insert(slices.Delete(causes, i, i+1), 0, moved)
	}
	return causes
}

// optionNames lists new arguments without their values, which may have come
// from variables.
func optionNames(args []string) string {
	const limit = 3
	var names []string
	for _, arg := range args {
		name, _, valued := strings.Cut(arg, "=")
		if !valued && !strings.HasPrefix(arg, "-") {
			if name = "…" + path.Ext(name); len(name) > len("….rmeta") {
				continue
			}
		} else if valued {
			name += "=…"
		}
		if name != "…" && len(name) <= 40 && !slices.Contains(names, name) && len(names) < limit {
			names = append(names, name)
		}
	}
	if len(names) == 0 {
		return fmt.Sprintf("%d new", len(args))
	}
	return strings.Join(names, " ")
}

func encodeSignatures(signatures [][]mark) (out []byte) {
	for _, marks := range signatures {
		out = binary.AppendUvarint(out, uint64(len(marks)))
		for _, m := range marks {
			out = append(wire.AppendString(binary.AppendUvarint(out, uint64(m.kind)), m.name), m.hash[:]...)
		}
	}
	return out
}

func decodeSignatures(data []byte) (signatures [][]mark) {
	for r := wire.NewReader(data); r.More(); {
		var marks []mark
		for n := r.Uint(); n > 0 && !r.Failed(); n-- {
			m := mark{kind: partKind(r.Uint()), name: r.String()}
			copy(m.hash[:], r.Bytes(len(m.hash)))
			marks = append(marks, m)
		}
		if !r.Failed() {
			signatures = append(signatures, marks)
		}
	}
	return signatures
}
