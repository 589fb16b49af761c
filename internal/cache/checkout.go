package cache

import (
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/fspath"
	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/cache/toolchain/builtin"
	"github.com/vrift/vrift/internal/vfs/observe"
	"github.com/vrift/vrift/internal/vfs/portable"
)

// A portable tool's key and entry have fixed names for the workspace's root and the
// build directory, so they serve every checkout. A result that has made use of a
// true path belongs to its checkout: its entry has a condition that says so.

// locate finds the directories that have fixed names for this command.
func (j *job) locate() {
	if !j.tool.Portable {
		return
	}
	build, lock := builtin.All.BuildDirectory(j.call)
	if build == "" {
		build = j.buildOfBulk(j.call.Args)
	}
	j.names, j.lock = portable.New(j.visibleRoot, build), lock
	j.call.Names = j.names
	if j.tool.Opaque != nil && !j.tool.IsQuery(j.call.Args) {
		j.opaque = j.tool.Opaque(j.call.Args)
	}
	j.prober = j.prober.In(j.names, j.opaque == "")
}

// belong gives a reason why the result belongs to this checkout. The first stands.
// The caller holds r.state.
func (r *recording) belong(why string) {
	if r.belongs == "" && r.names != (portable.Names{}) {
		r.belongs = r.display(why)
	}
}

// judgePaths looks for the uses of a true path that the outputs' bytes do not show.
func (r *recording) judgePaths(e *entry.Entry, escape string) {
	if r.names == (portable.Names{}) || r.belongs != "" {
		return
	}
	read := readFiles(e)
	inArguments := slices.ContainsFunc(r.call.Args, r.names.Mentioned)
	knows := r.knowsPath || r.names.Holds(r.Dir) || slices.ContainsFunc(read, func(file string) bool {
		return r.names.Holds(file) && !slices.Contains(r.tool.Twins, path.Ext(file)) && path.Ext(file) != ".so"
	})
	printed := streams(e.Result)
	switch {
	case escape != "":
		r.belong("its way to a file led through the directory above " + escape)
	case r.names.Mentioned(string(printed[1])) && !r.Merged && !r.tool.Authored && len(r.aliases) == 0, r.names.Mentioned(r.names.FixText(string(printed[1]) + string(printed[2]))):
		r.belong("it printed its path")
	case r.opaque != "" && knows && len(e.Outputs) > 0:
		r.belong("a path could hide in its output (" + r.opaque + ")")
	case r.scripted && !r.tool.Authored && (knows || inArguments):
		r.belong("it ran a program that is no part of the toolchain")
	case slices.ContainsFunc(r.call.Args, r.namesParent):
		r.belong("an argument names a directory above it")
	case r.tool.Spells != nil && (knows || inArguments):
		if why := r.tool.Spells(r.call, read); why != "" {
			r.belong(why)
		}
	}
}

// surroundings returns the conditions for a program that may have found its way by
// cutting names off a path, to places that differ from checkout to checkout.
func (r *recording) surroundings(e *entry.Entry) (names []string) {
	if !r.tool.Authored || r.names.Root == "" {
		return nil
	}
	if slices.ContainsFunc(e.Inputs, func(in entry.Input) bool {
		dir := path.Dir(in.Path)
		return dir != "/" && fspath.Below(r.names.Root, dir) && in.Mode&unix.S_IFMT != unix.S_IFDIR && in.Facets&entry.Overwritten == 0
	}) {
		names = append(names, onParent)
	}
	if slices.ContainsFunc(e.Inputs, func(in entry.Input) bool {
		return fspath.Below(in.Path, r.names.Root) && !fspath.Within(in.Path, r.names.Build) && !fspath.Within(r.names.Build, in.Path) &&
			!r.names.Holds(r.Dir)
	}) {
		names = append(names, onPlacement)
	}
	return names
}

// namesParent reports whether arg ends in a directory from which the workspace can
// be reached by its own name.
func (r *recording) namesParent(arg string) bool {
	i := strings.IndexByte(arg, '/')
	if i < 0 || r.names.Root == "" {
		return false
	}
	dir := strings.TrimSuffix(arg[i:], "/")
	return dir != "" && strings.HasPrefix(r.names.Root, dir+"/")
}

// readFiles returns the regular files whose content is an input of e.
func readFiles(e *entry.Entry) (files []string) {
	for _, in := range e.Inputs {
		if in.Facets&entry.Content != 0 && in.Mode&unix.S_IFMT == unix.S_IFREG {
			files = append(files, in.Path)
		}
	}
	return files
}

// renamed returns a copy of e with other paths and other printed text.
func renamed(e *entry.Entry, file, text func(string) string) *entry.Entry {
	c := *e
	c.Inputs, c.Outputs, c.Result.Output = slices.Clone(e.Inputs), slices.Clone(e.Outputs), slices.Clone(e.Result.Output)
	for i, in := range c.Inputs {
		c.Inputs[i].Path, c.Inputs[i].Target = file(in.Path), file(in.Target)
	}
	for i, o := range c.Outputs {
		c.Outputs[i].Path, c.Outputs[i].Target = file(o.Path), file(o.Target)
	}
	for i, chunk := range c.Result.Output {
		c.Result.Output[i] = observe.Chunk{Stream: chunk.Stream, Data: []byte(text(string(chunk.Data)))}
	}
	return &c
}

// encode returns the object of an entry that has true names.
func (j *job) encode(e *entry.Entry) []byte { return renamed(e, j.names.Fix, j.names.FixText).Encode() }

// decode returns the entry in data with this command's true and random names, or nil
// if it is none for this command. Its Aliases stay those that its files hold.
func (j *job) decode(data []byte) *entry.Entry {
	e := entry.Decode(data)
	if e == nil || e.Key != j.key || len(e.Aliases) != len(j.aliases) {
		return nil
	}
	return renamed(e,
		func(file string) string { return j.names.True(translate(file, e.Aliases, j.aliases)) },
		func(text string) string { return j.names.TrueText(translate(text, e.Aliases, j.aliases)) })
}

func (j *job) load(d cas.Digest) *entry.Entry {
	data, err := j.opts.Store.ReadAll(d)
	if err != nil {
		return nil
	}
	return j.decode(data)
}
