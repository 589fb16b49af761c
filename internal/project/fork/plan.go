package fork

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vrift/vrift/internal/base/git"
	"github.com/vrift/vrift/internal/project/gitrepo"
	"github.com/vrift/vrift/internal/project/registry"
)

// role says how a plain file is carried over.
type role uint8

const (
	source role = iota // copied as it is
	output             // copied, and relocated
)

type plannedFile struct {
	rel     string
	role    role
	symlink bool
}

// plan lists what the parent has on disk, by what becomes of it. Paths are
// relative to the workspace.
type plan struct {
	dirs   []string // real in the fork; parents come first
	files  []plannedFile
	stored []string       // directories and files that go to the store
	repos  []gitrepo.Repo // superprojects come first
	builds []string       // those of dirs, or the root, that a build tool has worked in
}

// scope is what the planner knows of the directory that it is in.
type scope struct {
	inRepo  bool
	ignored map[string]bool // by Git; directories have a trailing slash
	outputs bool            // all that is here was generated
	copied  bool            // and none of it is to be stored
	// tracked is set where a build has left its outputs among sources.
	tracked map[string]bool
}

type planner struct {
	*job
	ctx context.Context
}

func (j *job) makePlan(ctx context.Context) error {
	p := planner{job: j, ctx: ctx}
	var s scope
	if top, ok := git.Top(j.From); ok && top != j.From {
		j.notes.add(notInRepo, top)
		s = p.enterRepo("")
	}
	return p.directory("", s)
}

func (p *planner) enterRepo(rel string) scope {
	s := scope{inRepo: true, ignored: map[string]bool{}}
	ignored, err := gitrepo.Ignored(p.ctx, p.source(rel))
	if err != nil {
		p.notes.add(gitFailed, err.Error())
	}
	for _, name := range ignored {
		s.ignored[strings.TrimPrefix(rel+"/"+name, "/")] = true
	}
	return s
}

func (p *planner) directory(rel string, s scope) error {
	entries, err := os.ReadDir(p.source(rel))
	if err != nil {
		return p.unreadable(rel, s.outputs, err)
	}
	inDir := func(name string) bool { return has(entries, name) }
	switch {
	case inDir(".git"):
		repo, err := gitrepo.Open(p.source(rel))
		if errors.Is(err, fs.ErrNotExist) {
			break // something else of that name
		} else if err != nil {
			return err
		}
		p.plan.repos = append(p.plan.repos, repo)
		s = p.enterRepo(rel)
		entries = without(entries, ".git")
	case !s.outputs && s.tracked == nil && looksGenerated(rel, inDir):
		s.tracked = p.trackedBelow(rel, s)
		if len(s.tracked) == 0 && rel != "" && !tools.MarksSources(inDir) {
			// Unless Git ignores it, it must stay in sight for `git status` to match.
			s.outputs, s.copied = true, s.inRepo
			return p.generated(rel, s)
		}
	}
	if rel == "" || has(entries, registry.StateName) {
		entries = without(entries, registry.MarkerName, registry.StateName)
	}
	if rel != "" {
		p.plan.dirs = append(p.plan.dirs, rel)
	}
	if (s.outputs || s.tracked != nil) && tools.MarksBuild(inDir) {
		p.plan.builds = append(p.plan.builds, rel)
	}
	for _, e := range without(entries, registry.StorageName) {
		if err := p.entry(path.Join(rel, e.Name()), e, s); err != nil {
			return err
		}
	}
	return p.ctx.Err()
}

func (p *planner) entry(rel string, e fs.DirEntry, s scope) error {
	switch {
	case e.IsDir() && slices.Contains(p.Private, p.source(rel)):
	case e.IsDir() && (s.outputs || s.ignored[rel+"/"]):
		s.outputs = true
		return p.generated(rel, s)
	case e.IsDir():
		return p.directory(rel, s)
	case s.outputs && tools.IsTransient(rel):
	case s.outputs || s.ignored[rel] || s.tracked != nil && !s.tracked[rel]:
		p.file(rel, e, output)
	case e.Type() == fs.ModeSymlink:
		p.file(rel, e, p.roleOfLink(rel, s))
	default:
		p.file(rel, e, source)
	}
	return nil
}

func (p *planner) file(rel string, e fs.DirEntry, r role) {
	if e.Type().IsRegular() || e.Type() == fs.ModeSymlink {
		p.plan.files = append(p.plan.files, plannedFile{rel, r, e.Type() == fs.ModeSymlink})
	} else {
		p.notes.add(special, rel)
	}
}

// roleOfLink has a symbolic link into the parent follow the fork, unless Git
// would see that as a change.
func (p *planner) roleOfLink(rel string, s scope) role {
	if target, _ := os.Readlink(p.source(rel)); p.move.Target(target) == target {
		return source
	}
	if p.trackedBelow(path.Dir(rel), s)[rel] {
		p.notes.add(linksToParent, rel)
		return source
	}
	return output
}

func (p *planner) trackedBelow(rel string, s scope) map[string]bool {
	tracked := map[string]bool{}
	if s.inRepo {
		names, _ := gitrepo.Tracked(p.ctx, p.source(rel)) // enterRepo has told of any failure
		for _, name := range names {
			tracked[path.Join(rel, name)] = true
		}
	}
	return tracked
}

// unreadable handles a failure to read rel. Only a source is worth failing for.
func (j *job) unreadable(rel string, isOutput bool, err error) error {
	switch {
	case errors.Is(err, fs.ErrNotExist) && rel != "":
		return nil
	case errors.Is(err, fs.ErrPermission) && isOutput:
		j.leaveOut(forbidden, rel)
		return nil
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%w; make it readable, or have Git ignore it", err)
	}
	return err
}

// leaveOut notes an output that the fork does not get.
func (j *job) leaveOut(why topic, name string) {
	j.notes.add(why, name)
	j.report.Missing(name)
}

func (j *job) source(rel string) string { return filepath.Join(j.From, rel) }
func (j *job) dest(rel string) string   { return filepath.Join(j.Dir, rel) }

// has looks in entries, which are sorted by name.
func has(entries []fs.DirEntry, name string) bool {
	_, found := slices.BinarySearchFunc(entries, name, func(e fs.DirEntry, name string) int {
		return strings.Compare(e.Name(), name)
	})
	return found
}

func without(entries []fs.DirEntry, names ...string) []fs.DirEntry {
	return slices.DeleteFunc(entries, func(e fs.DirEntry) bool { return slices.Contains(names, e.Name()) })
}
