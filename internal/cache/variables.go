package cache

import (
	"bytes"
	"debug/elf"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/cache/environ"
	"github.com/vrift/vrift/internal/cache/toolchain"
	"github.com/vrift/vrift/internal/vfs/observe"
)

// Two rules say which variables count. For a tool that asks for each one, those
// that it, its plug-ins or its children asked for: they are conditions of the
// entry. For a program that may copy them all, all but the policy's: they are in
// the key, or conditions if only the execution shows such a program.

// inKey reports whether a variable is part of the command's key.
func (j *job) inKey(name string) bool {
	if j.tool.AsksForVariables {
		return j.env.Keeps(name) || environ.MatchAny(environ.Loader, name) && (name != libraryPath || !j.searchesLibraries)
	}
	return j.env.Counts(name)
}

// routine are the variables that compilers ask for on every run, for purposes that
// leave no mark: the key has the directory, and conditions say where PATH leads.
var routine = slices.Concat([]string{"PWD", "CI", programPath, "TMPDIR", "TMP", "TEMP", "TEMPDIR"}, environ.Jobs, environ.Terminal)

// searchPaths hold directories of the checkout only to find files in them.
var searchPaths = []string{programPath, libraryPath}

// variables returns the conditions of e that are about variables.
func (r *recording) variables(e *entry.Entry) []string {
	counted := map[string]bool{}
	// A count with a true path stands for a use of that path, which may leave no trace.
	count := func(name string, bySource bool) {
		counted[name] = true
		if value, _ := observe.Getenv(r.Env, name); r.names.Mentioned(value) {
			if r.knowsPath = true; bySource && !r.tool.Authored && !slices.Contains(r.tool.Placed, name) {
				r.belong("it read " + name)
			}
		}
	}
	diagnostics := r.diagnostics(e.Result, false)
	printed := len(diagnostics) > 0
	declared := r.declared(e)
	for _, name := range slices.Sorted(maps.Keys(r.asked)) {
		switch bySource := r.asked[name] || declared(name); {
		case bySource || !r.tool.AsksForVariables:
			count(name, bySource)
		case environ.MatchAny(environ.Terminal, name) && printed && r.Terminal[2],
			name == programPath && r.programDirs == nil,
			!environ.MatchAny(routine, name) && !slices.Contains(r.tool.Tone, name) && !r.inKey(name) && name != libraryPath:
			count(name, false)
		}
	}
	if printed && bytes.Contains(bytes.ToLower(diagnostics), []byte(r.tool.ToneMark)) {
		for _, name := range r.tool.Tone {
			counted[name] = true
		}
	}
	if r.tool.AsksForVariables && (r.scripted || len(r.unshimmed) > 0 || r.pluginCopiesEnvironment(e)) {
		counted[everyVariable] = true
		for _, v := range r.variablesNow {
			if name := environ.Name(v); r.countsWhenCopied(name) {
				count(name, !slices.Contains(searchPaths, name))
			}
		}
	}
	var names []string
	for _, name := range slices.Sorted(maps.Keys(counted)) {
		names = append(names, onVariable+name)
	}
	return names
}

// declared returns a test for the variables that the compiled code may have asked
// for through the tool.
func (r *recording) declared(e *entry.Entry) func(name string) bool {
	if r.tool.Declared == "" {
		return func(string) bool { return false }
	}
	if i := slices.IndexFunc(e.Outputs, func(o entry.Output) bool { return o.IsFile() && r.isRules(o.Path) }); i >= 0 {
		rules := string(r.call.Read(e.Outputs[i].Path)) + "\n"
		return func(name string) bool {
			return strings.Contains(rules, r.tool.Declared+name+"=") || strings.Contains(rules, r.tool.Declared+name+"\n")
		}
	}
	// Without a dependency file, the sources and libraries are all there is to go by.
	named := map[string]bool{}
	search := func(text []byte) {
		for name := range r.asked {
			named[name] = named[name] || bytes.Contains(text, []byte(name))
		}
	}
	for _, file := range readFiles(e) {
		if !r.isInstalled(file) {
			search(r.call.Read(file))
		}
	}
	if r.stdin != nil {
		search(r.stdin.Text)
	}
	return func(name string) bool { return named[name] }
}

// isInstalled reports whether file came with the system or with the tool.
func (r *recording) isInstalled(file string) bool {
	system := toolchain.HasPrefix(file, "/usr/", "/lib/", "/lib64/", "/bin/", "/sbin/", "/etc/ld.so.") && !strings.HasPrefix(file, "/usr/src/")
	beside := strings.HasPrefix(file, path.Dir(path.Dir(r.Path))+"/lib/")
	return (system || beside) && !r.names.Holds(file) || r.owns(file)
}

// pluginCopiesEnvironment reports whether the command has loaded code that can
// read the environment without getenv.
func (r *recording) pluginCopiesEnvironment(e *entry.Entry) bool {
	return slices.ContainsFunc(readFiles(e), func(file string) bool {
		name := path.Base(file)
		if !strings.HasSuffix(name, ".so") && !strings.Contains(name, ".so.") || r.isInstalled(file) {
			return false
		}
		return r.copiesEnvironment(file)
	})
}

// copiesEnvironment reports whether a program or library can read the environment
// without getenv. Any Rust program that starts a child can, and so can a script.
func (r *recording) copiesEnvironment(file string) bool {
	info, err := r.opts.View.Look(file, true)
	return err != nil || r.prober.Imports(info, "environ", "__environ") || r.tool.Authored && !r.prober.IsProgramWith(info, []string{elf.ELFMAG})
}

// countsWhenCopied reports whether a variable counts if the command may read them all.
func (j *job) countsWhenCopied(name string) bool {
	return j.env.Keeps(name) || j.env.Counts(name) && !environ.MatchAny(j.tool.Ambient, name)
}
