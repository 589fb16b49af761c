package cache

import (
	"errors"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/vfs/observe"
)

// PATH differs from one terminal to the next, with a virtual environment, an
// editor or a version manager. A compiler uses it only to find programs. So for
// each name that it looks for, where that name is found is a condition, and PATH
// itself is none.
const programPath = "PATH"

// searchedDirs returns the directories of PATH, or nil if it must count whole.
func (j *job) searchedDirs() []string {
	value, _ := observe.Getenv(j.Env, programPath)
	dirs := strings.Split(value, ":")
	if !j.tool.Whole || j.env.Keeps(programPath) || slices.ContainsFunc(dirs, func(dir string) bool { return !path.IsAbs(dir) }) {
		return nil
	}
	return dirs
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
			found = append(found, j.names.Fix(dir))
		}
	}
	return found
}

// ascends returns the name that a looks for above the workspace, if the tool looks
// for that in every directory there. Another checkout has other such directories,
// so what is found in them is a condition.
func (j *job) ascends(a observe.Access) string {
	dir, name := path.Split(a.Path)
	if j.names.Root != "" && strings.HasPrefix(j.names.Root, dir) && slices.Contains(j.tool.Ascends, name) {
		return name
	}
	return ""
}

// above returns the contents of the files with that name above the workspace.
func (j *job) above(name string) (found []string) {
	for dir := j.names.Root; dir != "/" && dir != ""; {
		dir = path.Dir(dir)
		if content := j.content(path.Join(dir, name)); content != "" {
			found = append(found, content)
		}
	}
	return found
}
