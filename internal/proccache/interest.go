package proccache

import (
	"bytes"
	"debug/elf"
	"maps"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/proccache/entry"
	"github.com/vrift/vrift/internal/proccache/environ"
	"github.com/vrift/vrift/internal/proccache/profile"
)

// isRoutine reports whether toolchains ask for the variable on every run, for
// purposes that leave no mark on the files they write.
func isRoutine(name string) bool {
	return name == "PWD" || name == "CI" || name == libraryPath || name == programPath ||
		environ.MatchAny(environ.Jobs, name) || environ.MatchAny(environ.Terminal, name)
}

// variables returns the conditions for those variables, left out of the key,
// in which the command has shown an interest.
func (r *recording) variables(e *entry.Entry) []string {
	if len(r.unshimmed) > 0 {
		r.asked[environ.All] = true
	}
	r.weighRoutine(e)
	for _, in := range e.Inputs {
		if in.Facets&entry.Content != 0 && in.Mode&unix.S_IFMT == unix.S_IFREG && !r.asked[environ.All] {
			r.searchInput(in.Path)
		}
	}
	if r.scripted {
		r.asked[libraryPath], r.asked[programPath] = true, true
		r.env.Mentions([]byte(strings.Join(r.words, " ")), r.asked)
		if r.stdin != nil {
			r.env.Mentions(r.stdin.Text, r.asked)
		}
		r.eachText(e, r.searchOutput)
	}
	if r.asked[environ.All] {
		return []string{onVariable + environ.All}
	}
	if len(r.barren) == 0 {
		delete(r.asked, libraryPath) // all of it is in the key
	}
	if r.programDirs == nil {
		delete(r.asked, programPath)
	}
	var names []string
	for _, pattern := range slices.Sorted(maps.Keys(r.asked)) {
		names = append(names, onVariable+pattern)
	}
	return names
}

// weighRoutine counts the routine requests that did matter: for the terminal
// that diagnostics went to, and on behalf of Rust's env! macro.
func (r *recording) weighRoutine(e *entry.Entry) {
	toTerminal := r.Terminal[2] && len(r.diagnostics(e.Result, false)) > 0
	inSource := r.readBySource(e)
	for name := range r.routine {
		if inSource(name) || toTerminal && environ.MatchAny(environ.Terminal, name) {
			r.asked[name] = true
		}
	}
}

// readBySource returns a test for the variables that the compiled code may have
// asked for.
func (r *recording) readBySource(e *entry.Entry) func(name string) bool {
	if r.tool.EnvDep == "" {
		return func(string) bool { return false }
	}
	if i := slices.IndexFunc(e.Outputs, func(o entry.Output) bool { return o.IsFile() && path.Ext(o.Path) == ".d" }); i >= 0 {
		declared := string(r.readFile(e.Outputs[i].Path)) + "\n"
		return func(name string) bool {
			return strings.Contains(declared, r.tool.EnvDep+name+"=") || strings.Contains(declared, r.tool.EnvDep+name+"\n")
		}
	}
	// Without a dependency file, the sources and libraries are all there is to go by.
	named := map[string]bool{}
	search := func(text []byte) {
		for name := range r.routine {
			named[name] = named[name] || bytes.Contains(text, []byte(name))
		}
	}
	for _, in := range e.Inputs {
		if in.Facets&entry.Content != 0 && !isToolchainFile(in.Path) {
			search(r.readFile(in.Path))
		}
	}
	if r.stdin != nil {
		search(r.stdin.Text)
	}
	return func(name string) bool { return named[name] }
}

// isToolchainFile reports whether file came with the system or a compiler.
func isToolchainFile(file string) bool {
	return profile.Toolchain(file) || strings.Contains(file, "/lib/rustlib/") || isSystem(file)
}

func isSystem(file string) bool {
	return slices.ContainsFunc([]string{"/usr/", "/lib/", "/lib64/", "/bin/", "/sbin/", "/etc/ld.so."}, func(dir string) bool {
		return strings.HasPrefix(file, dir) && !strings.HasPrefix(file, "/usr/src/")
	})
}

// searchInput looks for code that reads the environment without getenv.
func (r *recording) searchInput(file string) {
	name := path.Base(file)
	library := strings.HasSuffix(name, ".so") || strings.Contains(name, ".so.")
	if r.tool.Inert && (library || path.Ext(name) == ".pyc" || path.Ext(name) == ".py") {
		return
	}
	if !r.scripted && !library || library && isToolchainFile(file) {
		return
	}
	f, err := r.opts.View.Open(file)
	if err != nil {
		return
	}
	defer f.Close()
	head := make([]byte, 1024)
	n, _ := f.ReadAt(head, 0)
	switch head = head[:n]; {
	case !environ.IsBinary(head):
		if r.scripted {
			r.env.Mentions(r.readFile(file), r.asked)
		}
	case isSystem(file) || r.tool.Inert:
	case bytes.HasPrefix(head, []byte(elf.ELFMAG)):
		object, err := elf.NewFile(f)
		if err != nil {
			return
		}
		symbols, _ := object.DynamicSymbols()
		if !slices.ContainsFunc(symbols, func(s elf.Symbol) bool { return s.Name == "environ" || s.Name == "__environ" }) {
			return
		}
		if r.tool.Known() && library {
			r.asked[environ.All] = true // a plug-in
		} else if !r.tool.Known() {
			r.env.Mentions(r.readFile(file), r.asked)
		}
	case !r.tool.Known():
		r.env.Mentions(r.readFile(file), r.asked)
	}
}

// searchOutput counts every variable if the command seems to have copied its
// environment, and else those whose names or values it has written.
func (r *recording) searchOutput(text []byte) {
	for _, v := range r.Env {
		name, value, _ := strings.Cut(v, "=")
		const telling = 8
		if len(value) < telling && !bytes.Contains(text, []byte(v)) || !bytes.Contains(text, []byte(value)) {
			continue
		}
		switch ignored := r.env.Ignores(name); {
		case (ignored || name == "PATH") && len(name) > 1 && bytes.Contains(text, []byte(name)):
			r.asked[environ.All] = true
		case ignored && name != "_" && name != "PWD" && name != "OLDPWD":
			r.asked[name] = true
		}
	}
}

// eachText calls visit with what the command has printed, and with each text
// file that it has written.
func (r *recording) eachText(e *entry.Entry, visit func([]byte)) {
	for _, text := range streams(e.Result) {
		visit(text)
	}
	for _, o := range e.Outputs {
		if o.IsFile() {
			if data := r.readFile(o.Path); !environ.IsBinary(data) {
				visit(data)
			}
		}
	}
}

// showsTime reports whether the output holds the time of the run in a common
// form. Python and others ask for the local time merely to start, so for
// unknown programs the request alone says nothing.
func (r *recording) showsTime(e *entry.Entry) (found bool) {
	var forms []string
	for _, t := range []time.Time{r.started, time.Now()} {
		forms = append(forms, strconv.FormatInt(t.Unix()/100, 10))
		for _, layout := range []string{"15:04", "2006-01-02", "20060102", "Jan _2"} {
			forms = append(forms, t.Format(layout), t.UTC().Format(layout))
		}
	}
	r.eachText(e, func(text []byte) {
		found = found || slices.ContainsFunc(forms, func(form string) bool { return bytes.Contains(text, []byte(form)) })
	})
	return found
}
