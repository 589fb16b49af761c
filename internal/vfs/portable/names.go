// Package portable converts between a checkout's true paths and the fixed names
// that stand for them in the store.
//
// A compiler that is shown the fixed names writes the same bytes in every
// checkout. Delivery puts the true paths in their place. The fixed names are
// long, so that this moves no other byte of a binary file, and every step of it
// can be undone: the stored twin of a delivered file follows from the file alone.
package portable

import (
	"strings"
	"unicode"

	"github.com/vrift/vrift/internal/base/fspath"
)

// Length is that of each fixed name, and so the limit for a path that has one.
const Length = 192

// The fixed names of a workspace's root and of a build directory.
var (
	RootName  = fixedName("checkout")
	BuildName = fixedName("build")
)

const fixedPrefix = "/vrift-"

func fixedName(of string) string {
	return fixedPrefix + of + strings.Repeat("-", Length-len(fixedPrefix)-len(of))
}

// Names holds the true paths that have fixed names. Either may be empty, and
// the zero value converts nothing.
type Names struct{ Root, Build string }

// New returns the names for two canonical directories. It leaves out one that is
// too long, or that tools would spell in ways of their own.
func New(root, build string) Names {
	if build == root {
		build = ""
	}
	return Names{usable(root), usable(build)}
}

func usable(dir string) string {
	escaped := func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("/ _-.+@~", r)
	}
	// Padding needs room for three slashes, since two have a meaning of their own.
	if dir == "/" || len(dir) > Length-3 || strings.ContainsFunc(dir, escaped) {
		return ""
	}
	return dir
}

// Pair is a true path with its fixed name.
type Pair struct{ True, Fixed string }

// padding is the number of bytes by which the fixed name is longer.
func (p Pair) padding() int { return Length - len(p.True) }

// Pairs returns the paths that have fixed names, the longer first.
func (n Names) Pairs() []Pair {
	root, build := Pair{n.Root, RootName}, Pair{n.Build, BuildName}
	switch {
	case n == Names{}:
		return nil
	case n.Build == "":
		return []Pair{root}
	case n.Root == "":
		return []Pair{build}
	case len(n.Build) > len(n.Root):
		return []Pair{build, root}
	}
	return []Pair{root, build}
}

// Holds reports whether a true path lies in one of the directories.
func (n Names) Holds(file string) bool {
	_, inRoot := fspath.Cut(file, n.Root)
	_, inBuild := fspath.Cut(file, n.Build)
	return inRoot || inBuild
}

// Fix returns a true path under its fixed name, or as it is if it has none.
func (n Names) Fix(file string) string {
	for _, p := range n.Pairs() {
		if rest, ok := fspath.Cut(file, p.True); ok {
			return p.Fixed + rest
		}
	}
	return file
}

// True undoes Fix.
func (n Names) True(file string) string {
	if strings.HasPrefix(file, fixedPrefix) {
		for _, p := range n.Pairs() {
			if rest, ok := fspath.Cut(file, p.Fixed); ok {
				return p.True + rest
			}
		}
	}
	return file
}

// Mentioned reports whether text holds one of the true paths, in any context.
func (n Names) Mentioned(text string) bool {
	return n.Root != "" && strings.Contains(text, n.Root) || n.Build != "" && strings.Contains(text, n.Build)
}
