package proccache

import (
	"errors"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/observe"
	"github.com/vrift/vrift/internal/proccache/environ"
)

// Cargo puts the project's target directory on the library path of build
// scripts, and so of the compilers that they run, which would keep C
// dependencies from hitting in another project. A directory of the workspace
// that holds no library makes no difference to the loader. It is left out of a
// known tool's key, and the loader's look-ups in it are no inputs.
const libraryPath = "LD_LIBRARY_PATH"

// PATH differs from one terminal to the next, with a virtual environment, an
// editor or a version manager. A known tool uses it only to find programs, so
// it is left out of the key too. For each name that the tool looks for, where
// that name is found is a condition.
const programPath = "PATH"

// loaderDirs are the subdirectories in which glibc's loader looks too.
var loaderDirs = []string{"glibc-hwcaps", "tls", "x86_64", "haswell", "xeon_phi", "avx512_1", "aarch64", "atomics"}

func concernsLoader(name string) bool {
	return strings.Contains(name, ".so") || slices.Contains(loaderDirs, name)
}

func (j *job) holdsNoLibrary(dir string) bool {
	names, err := j.opts.View.List(dir)
	return (err == nil || errors.Is(err, unix.ENOENT)) &&
		!slices.ContainsFunc(names, func(n observe.Name) bool { return concernsLoader(n.Name) })
}

// forKey returns a variable as it goes into the key.
func (j *job) forKey(variable string) string {
	switch name, value, _ := strings.Cut(variable, "="); {
	case !j.tool.Known() || environ.MatchAny(j.opts.Config.KeepEnv, name):
	case name == libraryPath:
		return j.trimLibraryPath(variable)
	case name == programPath && j.programDirs == nil:
		if dirs := strings.Split(value, ":"); !slices.ContainsFunc(dirs, func(dir string) bool { return !path.IsAbs(dir) }) {
			j.programDirs, j.ignored = dirs, append(j.ignored, variable)
			return name
		}
	}
	return variable
}

func (j *job) trimLibraryPath(variable string) string {
	var kept []string
	for dir := range strings.SplitSeq(strings.TrimPrefix(variable, libraryPath+"="), ":") {
		if strings.HasPrefix(dir, j.visibleRoot+"/") && !strings.ContainsAny(dir, "$;") && j.holdsNoLibrary(dir) {
			j.barren = append(j.barren, dir)
		} else {
			kept = append(kept, dir)
		}
	}
	if len(j.barren) > 0 {
		j.ignored = append(j.ignored, variable)
	}
	return libraryPath + "=" + strings.Join(kept, ":")
}

// inVain reports whether a is a search for a library where there is none.
func (j *job) inVain(a observe.Access) bool {
	if a.Op != observe.Stat && (a.Op != observe.Open || a.Flags&(unix.O_ACCMODE|unix.O_CREAT) != 0) {
		return false
	}
	return slices.ContainsFunc(j.barren, func(dir string) bool {
		rest, below := strings.CutPrefix(a.Path, dir+"/")
		name, _, _ := strings.Cut(rest, "/")
		return below && concernsLoader(name) || a.Op == observe.Stat && strings.TrimSuffix(a.Path, "/") == dir
	})
}

// searchesProgram returns the name that a looks for in a directory of PATH, and
// whether it is missing there.
func (j *job) searchesProgram(a observe.Access) (name string, missing bool) {
	dir, name := path.Split(a.Path)
	if a.Op != observe.Stat && a.Op != observe.Permit || dir == j.Dir+"/" || !j.onProgramPath(dir) {
		return "", false
	}
	_, err := j.opts.View.Look(a.Path, false)
	return name, errors.Is(err, unix.ENOENT) && (a.Found == nil || a.Found.Mode == 0)
}

func (j *job) onProgramPath(dir string) bool {
	dir = strings.TrimRight(dir, "/")
	return slices.ContainsFunc(j.programDirs, func(entry string) bool { return strings.TrimRight(entry, "/") == dir })
}

// which returns every place on PATH that has name, in order.
func (j *job) which(name string) (found []string) {
	for i, dir := range j.programDirs {
		if slices.Contains(j.programDirs[:i], dir) {
			continue
		}
		if _, err := j.opts.View.Look(dir+"/"+name, false); err == nil {
			found = append(found, dir)
		}
	}
	return found
}
