package runtimes

import (
	"bytes"
	"fmt"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/vrift/vrift/internal/cache/toolchain"
)

var outputs = toolchain.Outputs{
	Installs:  installs,
	Installed: installed,
	Caches:    []string{"__pycache__"},
	Customary: []string{"dist/", ".gradle/", ".next/", ".tox/", "*.egg-info/", "*.pyc", "*.class", "*.tsbuildinfo"},
	// Python corrects the source's path when it imports bytecode; pytest does not.
	Harmless: func(file string) bool {
		return path.Ext(file) == ".pyc" && !strings.Contains(path.Base(file), "-pytest-")
	},
	Quote: quote,
	Adapt: adapt,
}

const virtualenvMark = "pyvenv.cfg"

// installRecords are the files that npm, pnpm and Yarn leave in node_modules.
var installRecords = []string{".package-lock.json", ".modules.yaml", ".yarn-integrity", ".yarn-state.yml"}

func installs(dir string, has func(string) bool) (installs, recorded bool) {
	if path.Base(dir) == "node_modules" {
		return true, slices.ContainsFunc(installRecords, has)
	}
	found := has(virtualenvMark)
	return found, found
}

func installed(file string) (installed, shipped bool) {
	dir, name := path.Split("/" + file)
	if i := strings.LastIndex(dir, "/node_modules/"); i >= 0 {
		below := dir[i+len("/node_modules/"):] + name
		return true, below[0] != '.' // such as .bin and .cache
	}
	if !strings.Contains(dir, "/site-packages/") {
		return false, false
	}
	return true, !leadsToSources(name) && name != "direct_url.json"
}

// leadsToSources recognizes the files of an editable install.
func leadsToSources(name string) bool {
	return path.Ext(name) == ".pth" || path.Ext(name) == ".egg-link" || strings.HasPrefix(name, "__editable__")
}

// quote knows the files in which virtualenvs and package managers write paths.
func quote(file string, text []byte) toolchain.Quoter {
	name, ext := path.Base(file), path.Ext(file)
	switch {
	case name == virtualenvMark, ext == ".pth", ext == ".egg-link", name == "RECORD", name == ".modules.yaml":
		return toolchain.Verbatim
	case pythonHeader(text) != nil, slices.Contains([]string{".py", ".json", ".nu"}, ext):
		return toolchain.InLiteral // adapt replaces the header
	case strings.TrimSuffix(name, ext) == "activate", bytes.HasPrefix(text, []byte("#!/bin/sh\n")):
		return toolchain.InShell
	}
	return nil
}

// The lines around the command with which a shell hands a script over to Python.
const (
	relayStart = "#!/bin/sh\n'''exec' "
	relayEnd   = ` "$0" "$@"` + "\n' '''"
)

// pythonHeader returns the start of a script, if that names a Python interpreter.
func pythonHeader(text []byte) []byte {
	header, _, _ := bytes.Cut(text, []byte("\n"))
	if before, _, ok := bytes.Cut(text, []byte(relayEnd)); ok && bytes.HasPrefix(text, []byte(relayStart)) {
		header = text[:len(before)+len(relayEnd)]
	}
	if !bytes.HasPrefix(header, []byte("#!/")) || !bytes.Contains(header, []byte("/bin/py")) {
		return nil
	}
	return header
}

func adapt(m *toolchain.Move) {
	if path.Ext(m.File) == ".py" {
		m.Mtime -= int64(time.Second) // no longer what its cached bytecode records
	}
	// Older kernels read no more of a script's first line, and none knows quotes.
	const maxHeader = 127
	header := pythonHeader(m.New)
	if header == nil || path.Base(path.Dir(m.File)) != "bin" || !m.Mentions(pythonHeader(m.Old)) {
		return
	}
	at := bytes.LastIndex(header, []byte("/bin/")) + len("/bin/")
	if len(header) > maxHeader || slices.ContainsFunc(header[len("#!"):at], toolchain.NeedsQuoting) {
		interpreter := strings.NewReplacer(`"`, "", `'`, "").Replace(strings.TrimSuffix(string(header[at:]), relayEnd))
		m.New = fmt.Appendf(nil, `%s"$(dirname -- "$(realpath -- "$0")")"/%s%s%s`, relayStart, interpreter, relayEnd, m.New[len(header):])
	}
}
