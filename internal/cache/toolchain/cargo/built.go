package cargo

import (
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// maxDepth is how far below a workspace's root the directory of a profile is
// looked for. That of a cross build in crates/app has a depth of five.
const maxDepth = 6

// built finds the units in the profiles that no Cargo is building in. Cargo builds
// a unit again when an output is missing, and then runs it again if it is a script.
func built(root, seenAt string, visit func(outputs []string)) {
	var search func(dir string, depth int)
	search = func(dir string, depth int) {
		entries, _ := os.ReadDir(path.Join(root, dir))
		for _, name := range locks {
			if slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return e.Name() == name }) {
				whileLocked(path.Join(root, dir, name), func() { visitUnits(root, dir, seenAt, visit) })
				return
			}
		}
		for _, e := range entries {
			if e.IsDir() && depth < maxDepth && !slices.Contains([]string{".git", ".vrift", ".rifts", "node_modules"}, e.Name()) {
				search(path.Join(dir, e.Name()), depth+1)
			}
		}
	}
	search(".", 0)
}

func whileLocked(file string, do func()) {
	lock, err := os.OpenFile(file, os.O_RDWR, 0)
	if err != nil {
		return
	}
	defer lock.Close()
	if unix.Flock(int(lock.Fd()), unix.LOCK_EX|unix.LOCK_NB) == nil {
		do()
	}
}

// visitUnits reads a profile's dependency files. One of rustc's begins with a rule
// for itself, and has one for each output, under the paths that Cargo gave it.
func visitUnits(root, profile, seenAt string, visit func(outputs []string)) {
	_ = fs.WalkDir(os.DirFS(root), profile, func(file string, e fs.DirEntry, err error) error {
		if err != nil || file == path.Join(profile, "incremental") {
			return fs.SkipDir
		}
		if !e.Type().IsRegular() || path.Ext(file) != ".d" {
			return nil
		}
		text, _ := os.ReadFile(path.Join(root, file))
		var targets []string
		for line := range strings.Lines(string(text)) {
			rest, ok := strings.CutPrefix(strings.ReplaceAll(line, `\ `, " "), seenAt+"/"+path.Dir(file)+"/")
			if name, _, isRule := strings.Cut(rest, ": "); ok && isRule && !strings.Contains(name, "/") {
				targets = append(targets, path.Dir(file)+"/"+name)
			}
		}
		if slices.Contains(targets, file) {
			visit(targets)
		}
		return nil
	})
}
