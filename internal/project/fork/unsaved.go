package fork

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/project/gitrepo"
	"github.com/vrift/vrift/internal/project/registry"
	"github.com/vrift/vrift/internal/project/relocate"
	"github.com/vrift/vrift/internal/vfs/state"
)

// Unsaved is what only one workspace has. Build outputs are not work.
type Unsaved struct {
	Changes   []string // files that Git would commit, and those outside any repository
	Ignored   []string // files that Git ignores
	Commits   []string // branches, tags and stashes
	Worktrees []string // linked worktrees elsewhere, whose repository is in the workspace
}

// String words the work, or is empty if there is none.
func (w Unsaved) String() string {
	var kinds []string
	add := func(lead string, names []string) {
		if len(names) > 0 {
			kinds = append(kinds, lead+ui.List(names, 5))
		}
	}
	add("changes to ", w.Changes)
	add("commits on ", w.Commits)
	add("ignored files: ", w.Ignored)
	add("the repository of the linked worktree ", w.Worktrees)
	return strings.Join(kinds, "; ")
}

type finder struct {
	Unsaved
	ctx      context.Context
	store    *cas.Store
	root     string
	survivor string
	copies   *copies
	// scopes holds those of the real directories, for the bindings in them.
	scopes   map[string]region
	gitDirs  map[string]bool // the repositories that have been questioned
	failures []error
}

// region is what the finder knows of the directory that it is in.
type region struct {
	inRepo  bool
	ignores map[string]bool // what the repository ignores; directories have a trailing slash
	ignored bool            // all that is here
	output  bool            // a build would make all that is here again
}

// FindUnsaved returns what the workspace fork holds, and neither the workspace at
// survivor nor fork's base commit does. It goes on past what it cannot read.
func FindUnsaved(ctx context.Context, store *cas.Store, fork registry.Record, survivor string) (Unsaved, error) {
	f := &finder{
		ctx: ctx, store: store, root: fork.Path, survivor: survivor, copies: newCopies(store, fork, survivor),
		scopes: map[string]region{}, gitDirs: map[string]bool{},
	}
	f.directory("", region{})
	f.dormantSubmodules()
	f.note(f.volume())
	return f.Unsaved, errors.Join(append(f.failures, ctx.Err())...)
}

func (f *finder) note(err error) {
	if err != nil && !errors.Is(err, fs.ErrNotExist) && len(f.failures) == 0 {
		f.failures = append(f.failures, err)
	}
}

// directory looks at the real files below rel. Among outputs it only looks for repositories.
func (f *finder) directory(rel string, s region) {
	entries, err := os.ReadDir(filepath.Join(f.root, rel))
	if !s.output {
		f.note(err)
	}
	has := func(name string) bool {
		return slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return e.Name() == name })
	}
	s.output = s.output || holdsOutputs(rel, has)
	isRepo := false
	if has(".git") {
		if repo, err := gitrepo.Open(filepath.Join(f.root, rel)); err == nil {
			s, isRepo = f.repository(rel, repo), true
		}
	}
	f.scopes[rel] = s
	for _, e := range entries {
		at := path.Join(rel, e.Name())
		switch {
		case f.ctx.Err() != nil, isRepo && e.Name() == ".git", at == registry.MarkerName:
		case at == registry.StateName:
			aside, _ := fs.Glob(os.DirFS(f.root), path.Join(at, state.AsidePrefix+"*"))
			f.Changes = append(f.Changes, aside...)
		case e.IsDir():
			f.directory(at, s.enter(at))
		case s.output, s.inRepo && !s.ignored && !s.ignores[at]:
		case !isOutputFile(at, s) && !f.copies.haveReal(at, true):
			f.add(at, s)
		}
	}
}

// enter returns the region of the subdirectory at.
func (s region) enter(at string) region {
	if s.ignores[at+"/"] {
		s.ignored, s.output = true, s.output || isOutputName(at)
	}
	return s
}

// add notes a file that Git does not list as changed.
func (f *finder) add(at string, s region) {
	if s.inRepo {
		f.Ignored = append(f.Ignored, at)
	} else {
		f.Changes = append(f.Changes, at)
	}
}

// holdsOutputs recognizes a directory that a build tool or an installer fills.
func holdsOutputs(at string, has func(name string) bool) bool {
	installs, _ := tools.Installs(at, has)
	return at != "" && installs || tools.IsCache(at) || relocate.IsBuildDirectory(at, has)
}

// isOutputName reports whether a directory that Git ignores has a name that builds use by custom.
func isOutputName(at string) bool { return tools.IsCustomary(path.Base(at) + "/") }

// isOutputFile reports whether a file that Git ignores has the extension of a compiler's product.
func isOutputFile(at string, s region) bool { return s.inRepo && tools.IsCustomary(path.Base(at)) }
