package cache

import (
	"os"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/cache/runlog"
)

// A compiler checks its incremental state only against the files that it knows of. One
// that its assembler has read, as with .incbin, is in the state, and is not read again.
// So the undeclared inputs are listed beside the state, and go on counting.

// listFile returns where they are listed, or "" if the command has no state.
func (j *job) listFile() string {
	states := j.tool.State.Values(j.call.Args)
	if len(states) == 0 {
		return ""
	}
	return j.real(j.call.Abs(states[0])) + "/.vrift-" + cas.Digest(j.key).String()[:16]
}

func (j *job) writeList(inputs []entry.Input) error {
	if len(inputs) == 0 {
		return unless(os.Remove(j.listFile()), unix.ENOENT)
	}
	return os.WriteFile(j.listFile(), j.encode(&entry.Entry{Key: j.key, Aliases: j.aliases, Inputs: inputs}), 0o666)
}

// carryInputs adds to e what its state may hold without the command having read it.
func (r *recording) carryInputs(e *entry.Entry) (refusal *runlog.Cause) {
	if r.listFile() == "" {
		return nil
	}
	var rules string
	if i := slices.IndexFunc(e.Outputs, func(o entry.Output) bool { return o.IsFile() && r.isRules(o.Path) }); i >= 0 {
		rules = string(r.call.Read(e.Outputs[i].Path))
	}
	read := readFiles(e)
	for _, in := range e.Inputs {
		ext := path.Ext(in.Path)
		if in.Facets&entry.Content != 0 && in.Mode&unix.S_IFMT == unix.S_IFREG && r.names.Holds(in.Path) &&
			ext != ".so" && !slices.Contains(r.tool.Twins, ext) && !strings.Contains(rules, "/"+path.Base(in.Path)) {
			r.undeclared = append(r.undeclared, in)
		}
	}
	data, _ := os.ReadFile(r.listFile())
	if earlier := r.decode(data); earlier != nil {
		for _, in := range earlier.Inputs {
			now, same := r.prober.Check(&in)
			if slices.Contains(read, in.Path) || now.Errno == unix.ENOENT {
				continue
			}
			if r.undeclared, e.Inputs = append(r.undeclared, in), append(e.Inputs, in); !same {
				refusal = runlog.Because(runlog.Unmodelled, "its incremental state may hold an earlier %s", in.Path)
			}
		}
	}
	if err := r.writeList(r.undeclared); err != nil && r.undeclared != nil && refusal == nil {
		return runlog.Because(runlog.StoreFailed, "%v", err)
	}
	return refusal
}
