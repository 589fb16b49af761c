package fork

import (
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vrift/vrift/internal/base/fspath"
	"github.com/vrift/vrift/internal/cache/toolchain/builtin"
)

var tools = builtin.All

// In a virtual fork, a generated directory with this many entries, or this many
// bytes, becomes a binding. Copying a smaller one takes a few milliseconds, and
// keeps it in sight of editors and plain shells.
const (
	largeEntries = 200
	largeBytes   = 8 << 20
)

// looksGenerated recognizes, without Git's help, a directory that a tool made.
func looksGenerated(rel string, has func(name string) bool) bool {
	installs, _ := tools.Installs(rel, has)
	return installs || tools.MarksBuild(has)
}

// matches reports whether one of the configured names means rel.
func matches(names []string, rel string) bool {
	return slices.ContainsFunc(names, func(name string) bool {
		return strings.TrimSuffix(name, "/") == path.Base(rel) || fromRoot(name) == rel
	})
}

// matchesAbove is matches for rel and the directories that it lies in.
func matchesAbove(names []string, rel string) bool {
	return rel != "." && (matches(names, rel) || matchesAbove(names, path.Dir(rel)))
}

// fromRoot returns a configured name as a path relative to the workspace.
func fromRoot(name string) string { return strings.TrimPrefix(path.Clean(name), "/") }

// mayBind reports whether anything may stay by reference at rel.
func (j *job) mayBind(rel string) bool { return !j.Hydrate && !matchesAbove(j.Settings.Copy, rel) }

// generated plans a directory that holds nothing but outputs.
func (p *planner) generated(rel string, s scope) error {
	dir, settings := p.source(rel), p.Settings
	inDir := func(name string) bool { return exists(dir, name) }
	switch {
	case matches(settings.Skip, rel), tools.IsTransient(rel):
		return nil
	case s.copied || !p.mayBind(rel):
	case !p.Virtual && !matches(settings.Bind, rel):
	case inDir(".git"), // a clone that its host ignores
		slices.ContainsFunc(p.Private, func(private string) bool { return fspath.Within(private, dir) }):
	case matches(settings.Bind, rel), !tools.KeepsBulk(rel, inDir) && isLarge(dir):
		p.plan.stored = append(p.plan.stored, rel)
		return nil
	default:
		s.copied = true
	}
	return p.directory(rel, s)
}

// isLarge looks at no more of dir than it takes to know.
func isLarge(dir string) bool {
	var count, size int64
	for queue := []string{dir}; len(queue) > 0; queue = queue[1:] {
		f, err := os.Open(queue[0])
		if err != nil {
			continue
		}
		entries, _ := f.ReadDir(largeEntries)
		_ = f.Close()
		if count += int64(len(entries)); count >= largeEntries {
			return true
		}
		for _, e := range entries {
			if e.IsDir() {
				queue = append(queue, filepath.Join(queue[0], e.Name()))
			} else if info, err := e.Info(); err == nil {
				size += info.Size()
			}
		}
	}
	return size >= largeBytes
}

func exists(dir, name string) bool {
	_, err := os.Lstat(filepath.Join(dir, name))
	return err == nil
}
