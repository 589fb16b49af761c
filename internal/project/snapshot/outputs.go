package snapshot

import (
	"path"
	"slices"
	"strings"

	"github.com/vrift/vrift/internal/cache/toolchain/builtin"
	"github.com/vrift/vrift/internal/project/relocate"
)

// region is what a directory's surroundings say about the files in it. A
// checkout has no Git to ask, so this reads .gitignore files by itself.
type region struct {
	generated bool // nothing here is a source
	ignores   []ignoreFile
}

type ignoreFile struct {
	prefix string // its directory, with a slash unless it is the root
	patterns
}

func (r region) ignored(at string, isDir bool) bool {
	for _, f := range slices.Backward(r.ignores) {
		if matched, decided := f.decide(strings.TrimPrefix(at, f.prefix), isDir); decided {
			return matched
		}
	}
	return false
}

// IsOutput reports whether a tool made the file at a path: it is virtual, Git
// ignores it, or it lies in a directory of builds or of installed packages.
func (t *Tree) IsOutput(at string) bool {
	if path.IsAbs(at) {
		return true
	}
	r := t.region(parent(at))
	return r.generated || r.ignored(at, false)
}

// InBuildDirectory reports whether a path is or lies in a build tool's own directory.
func (t *Tree) InBuildDirectory(at string) bool {
	for dir := strings.TrimSuffix(at, "/"); dir != ""; dir = parent(dir) {
		n, _ := t.Lookup(dir)
		if children, _ := list(t.store, n); n.isDir() && isBuildDirectory(dir, children) {
			return true
		}
	}
	return false
}

func parent(at string) string { return at[:max(strings.LastIndexByte(at, '/'), 0)] }

// region returns that of a directory. It treats what cannot be read as absent: whoever
// walks the tree will meet the same error.
func (t *Tree) region(dir string) region {
	r, known := t.regions[dir]
	if known {
		return r
	}
	if dir != "" {
		r = t.region(parent(dir))
	}
	if !r.generated {
		n, _ := t.Lookup(dir)
		children, _ := list(t.store, n)
		installs, _ := builtin.All.Installs(dir, among(children))
		r.generated = dir != "" && (r.ignored(dir, true) || installs || isBuildDirectory(dir, children))
		if file := find(children, ".gitignore"); file != nil && file.IsRegular() && file.Size <= maxPatchSize {
			text, _ := t.read(join(dir, file.Name), file)
			lines := strings.Split(string(text), "\n")
			r.ignores = append(slices.Clip(r.ignores), ignoreFile{join(dir, ""), parsePatterns(lines)})
		}
	}
	if t.regions == nil {
		t.regions = map[string]region{}
	}
	t.regions[dir] = r
	return r
}

func isBuildDirectory(at string, children []*Node) bool {
	return relocate.IsBuildDirectory(at, among(children))
}

func among(nodes []*Node) func(name string) bool {
	return func(name string) bool { return find(nodes, name) != nil }
}
