// Package unsaved finds the work in a fork that exists nowhere else.
package unsaved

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
	"github.com/vrift/vrift/internal/gitrepo"
	"github.com/vrift/vrift/internal/phrase"
	"github.com/vrift/vrift/internal/registry"
	"github.com/vrift/vrift/internal/volume"
)

// Work is what only one workspace has. Build outputs are not work.
type Work struct {
	Changes   []string // files that Git would commit, and those outside any repository
	Ignored   []string // files that Git ignores
	Commits   []string // branches, tags and stashes
	Worktrees []string // linked worktrees elsewhere, whose repository is in the workspace
}

// String words the work, or is empty if there is none.
func (w Work) String() string {
	var kinds []string
	add := func(lead string, names []string) {
		if len(names) > 0 {
			kinds = append(kinds, lead+phrase.List(names, 5))
		}
	}
	add("changes to ", w.Changes)
	add("commits on ", w.Commits)
	add("ignored files: ", w.Ignored)
	add("the repository of the linked worktree ", w.Worktrees)
	return strings.Join(kinds, "; ")
}

type finder struct {
	Work
	ctx      context.Context
	store    *cas.Store
	root     string
	survivor string
	copies   *copies
	// scopes holds those of the real directories, for the bindings in them.
	scopes   map[string]scope
	gitDirs  map[string]bool // the repositories that have been questioned
	failures []error
}

// scope is what the finder knows of the directory that it is in.
type scope struct {
	inRepo  bool
	ignores map[string]bool // what the repository ignores; directories have a trailing slash
	ignored bool            // all that is here
	output  bool            // a build would make all that is here again
}

// Find returns what the workspace fork holds, and neither the workspace at
// survivor nor fork's base commit does. It goes on past what it cannot read.
func Find(ctx context.Context, store *cas.Store, fork registry.Record, survivor string) (Work, error) {
	f := &finder{
		ctx: ctx, store: store, root: fork.Path, survivor: survivor, copies: newCopies(store, fork, survivor),
		scopes: map[string]scope{}, gitDirs: map[string]bool{},
	}
	f.directory("", scope{})
	f.dormantSubmodules()
	f.note(f.volume())
	return f.Work, errors.Join(append(f.failures, ctx.Err())...)
}

func (f *finder) note(err error) {
	if err != nil && !errors.Is(err, fs.ErrNotExist) && len(f.failures) == 0 {
		f.failures = append(f.failures, err)
	}
}

// directory looks at the real files below rel. Among outputs it only looks for repositories.
func (f *finder) directory(rel string, s scope) {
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
			aside, _ := fs.Glob(os.DirFS(f.root), path.Join(at, volume.AsidePrefix+"*"))
			f.Changes = append(f.Changes, aside...)
		case e.IsDir():
			f.directory(at, s.enter(at))
		case s.output, s.inRepo && !s.ignored && !s.ignores[at]:
		case !isOutputFile(at, s) && !f.copies.haveReal(at, true):
			f.add(at, s)
		}
	}
}

// enter returns the scope of the subdirectory at.
func (s scope) enter(at string) scope {
	if s.ignores[at+"/"] {
		s.ignored, s.output = true, s.output || isOutputName(at)
	}
	return s
}

// add notes a file that Git does not list as changed.
func (f *finder) add(at string, s scope) {
	if s.inRepo {
		f.Ignored = append(f.Ignored, at)
	} else {
		f.Changes = append(f.Changes, at)
	}
}
