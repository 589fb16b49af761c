package fork

import (
	"bytes"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vrift/vrift/internal/base/fspath"
)

// A generated directory with this many entries, or this many bytes, becomes a
// binding. Copying a smaller one takes a few milliseconds, and keeps it in
// sight of editors and plain shells.
const (
	largeEntries = 200
	largeBytes   = 8 << 20
	// Cargo's deliverables beyond largeBytes in all become bindings, except
	// for the ones this small.
	tinyBytes = 64 << 10
)

// cargoLock is held open by Cargo in each directory that it builds in.
const cargoLock = ".cargo-lock"

// looksGenerated recognizes, without Git's help, a directory that a tool made.
func looksGenerated(rel string, entries []fs.DirEntry) bool {
	return path.Base(rel) == "node_modules" || slices.ContainsFunc(
		[]string{"pyvenv.cfg", "CMakeCache.txt", "CACHEDIR.TAG", ".rustc_info.json"},
		func(name string) bool { return has(entries, name) })
}

// matches reports whether one of the configured names means rel.
func matches(names []string, rel string) bool {
	return slices.ContainsFunc(names, func(name string) bool {
		return strings.TrimSuffix(name, "/") == path.Base(rel) || fromRoot(name) == rel
	})
}

// fromRoot returns a configured name as a path relative to the workspace.
func fromRoot(name string) string { return strings.TrimPrefix(path.Clean(name), "/") }

// generated plans a directory that holds nothing but outputs.
func (p *planner) generated(rel string, s scope) error {
	dir, settings := p.source(rel), p.Settings
	switch {
	case matches(settings.Skip, rel):
		return nil
	case exists(dir, ".git"), // a clone that its host ignores
		slices.ContainsFunc(p.Private, func(private string) bool { return fspath.Within(private, dir) }):
		return p.directory(rel, s)
	case !s.copied && !p.Hydrate && matches(settings.Bind, rel):
		p.plan.stored = append(p.plan.stored, rel)
		return nil
	}
	if s.copied = s.copied || p.Hydrate || matches(settings.Copy, rel); isCargoTarget(dir) {
		return p.cargoDirectory(rel, s)
	}
	if !s.copied && isLarge(dir) {
		p.plan.stored = append(p.plan.stored, rel)
		return nil
	}
	s.copied = true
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

func isCargoTarget(dir string) bool {
	if exists(dir, ".rustc_info.json") || filepath.Base(dir) == "target" && exists(filepath.Dir(dir), "Cargo.toml") {
		return true
	}
	tag, _ := os.ReadFile(filepath.Join(dir, "CACHEDIR.TAG"))
	return bytes.Contains(tag, []byte("created by cargo"))
}

func isCargoProfile(dir string) bool {
	name := filepath.Base(dir)
	return name == "debug" || name == "release" || exists(dir, cargoLock)
}

// cargoDirectory plans Cargo's target directory, or one below it. The
// directories that receive deliverables stay real, so that what Cargo delivers
// in the fork is real too. Large deliverables are bound one by one until then.
func (p *planner) cargoDirectory(rel string, s scope) error {
	entries, err := os.ReadDir(p.source(rel))
	if err != nil {
		return p.unreadable(rel, true, err)
	}
	p.plan.dirs = append(p.plan.dirs, rel)
	delivers := isCargoProfile(p.source(rel)) || p.plan.profiles[path.Dir(rel)]
	p.plan.profiles[rel] = delivers
	for _, e := range entries {
		child := path.Join(rel, e.Name())
		switch {
		case !e.IsDir() && delivers:
			p.deliverable(child, e, s)
		case !e.IsDir():
			p.file(child, e, output)
		case matches(p.Settings.Skip, child):
		case delivers && e.Name() != "examples":
			p.intermediates(child, s)
		case delivers || leadsToProfile(p.source(child)):
			err = p.cargoDirectory(child, s)
		default:
			err = p.generated(child, s)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func leadsToProfile(dir string) bool {
	entries, _ := os.ReadDir(dir)
	return isCargoProfile(dir) || slices.ContainsFunc(entries, func(e fs.DirEntry) bool {
		return e.IsDir() && exists(filepath.Join(dir, e.Name()), cargoLock)
	})
}

func (p *planner) deliverable(rel string, e fs.DirEntry, s scope) {
	info, err := e.Info()
	switch {
	case err != nil:
	case strings.HasPrefix(e.Name(), "."): // Cargo's locks
		p.file(rel, e, source)
	case !info.Mode().IsRegular() || s.copied || info.Size() <= tinyBytes:
		p.file(rel, e, deliverable)
	case info.Size() <= p.budget:
		p.budget -= info.Size()
		p.file(rel, e, deliverable)
	default:
		p.plan.stored = append(p.plan.stored, rel)
	}
}

// intermediates plans what a plain `cargo build` keeps beside its deliverables.
// That goes through the store at any size, where whole units can be removed.
func (p *planner) intermediates(rel string, s scope) {
	if entries, _ := os.ReadDir(p.source(rel)); len(entries) == 0 {
		p.plan.dirs = append(p.plan.dirs, rel)
		return
	}
	p.plan.stored = append(p.plan.stored, rel)
	p.hydrated[rel] = s.copied
}
