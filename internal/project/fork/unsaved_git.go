package fork

import (
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vrift/vrift/internal/base/fspath"
	"github.com/vrift/vrift/internal/project/gitrepo"
)

// repository questions the work tree at rel: the workspace's own, a submodule,
// a nested repository or a linked worktree. It returns the region of its files.
func (f *finder) repository(rel string, repo gitrepo.Repo) region {
	changed, err := gitrepo.Uncommitted(f.ctx, repo.WorkTree)
	f.note(err)
	for _, name := range changed {
		at := path.Join(rel, name)
		// A directory is a repository, which gets its own turn.
		if info, err := os.Lstat(filepath.Join(f.root, at)); err == nil && !info.IsDir() && !f.copies.haveReal(at, false) {
			f.Changes = append(f.Changes, at)
		}
	}
	if fspath.Within(repo.CommonDir, f.root) {
		f.commits(rel, repo)
	}
	s := region{inRepo: true, ignores: map[string]bool{}}
	ignored, err := gitrepo.Ignored(f.ctx, repo.WorkTree)
	f.note(err)
	for _, name := range ignored {
		s.ignores[strings.TrimPrefix(rel+"/"+name, "/")] = true
	}
	return s
}

func (f *finder) commits(rel string, repo gitrepo.Repo) {
	twin := filepath.Join(f.survivor, rel)
	if _, err := os.Lstat(twin); err != nil {
		twin = f.survivor
	}
	refs, err := gitrepo.Unshared(f.ctx, repo.WorkTree, twin)
	f.note(err)
	if f.gitDirs[repo.CommonDir] { // worktrees share all but their HEAD
		f.addRefs(rel, slices.DeleteFunc(refs, func(ref string) bool { return ref != "HEAD" }))
		return
	}
	f.gitDirs[repo.CommonDir] = true
	f.addRefs(rel, refs)
	f.linkedWorktrees(repo.CommonDir)
}

func (f *finder) addRefs(where string, refs []string) {
	for _, ref := range refs {
		if where != "" {
			ref += " in " + where
		}
		f.Commits = append(f.Commits, ref)
	}
}

// linkedWorktrees notes those outside the workspace, which lose their index,
// HEAD and objects with it.
func (f *finder) linkedWorktrees(gitDir string) {
	entries, _ := os.ReadDir(filepath.Join(gitDir, "worktrees"))
	for _, e := range entries {
		own := filepath.Join(gitDir, "worktrees", e.Name())
		pointer, _ := os.ReadFile(filepath.Join(own, "gitdir"))
		dir := filepath.Dir(strings.TrimSpace(string(pointer)))
		if !filepath.IsAbs(dir) {
			dir = filepath.Join(own, dir)
		}
		if repo, err := gitrepo.Open(dir); err == nil && repo.GitDir == own && !fspath.Within(dir, f.root) {
			f.Worktrees = append(f.Worktrees, dir)
		}
	}
}

// dormantSubmodules questions the repositories that `git submodule deinit` and
// `git rm` leave in .git/modules without a work tree.
func (f *finder) dormantSubmodules() {
	_ = fs.WalkDir(os.DirFS(f.root), ".git/modules", func(rel string, e fs.DirEntry, err error) error {
		if err != nil || !e.IsDir() {
			return err
		}
		dir := filepath.Join(f.root, rel)
		if isGitDir(filepath.Dir(dir)) && e.Name() != "modules" {
			return fs.SkipDir
		}
		if isGitDir(dir) && !f.gitDirs[dir] {
			refs, err := gitrepo.UnsharedInGitDir(f.ctx, dir, filepath.Join(f.survivor, rel))
			f.note(err)
			f.addRefs(rel, refs)
		}
		return nil
	})
}

func isGitDir(dir string) bool {
	info, err := os.Lstat(filepath.Join(dir, "HEAD"))
	return err == nil && !info.IsDir()
}
