package gitrepo

import (
	"context"
	"path/filepath"
	"strings"

	"github.com/vrift/vrift/internal/base/git"
)

// Superproject returns the outermost work tree that has top as a submodule, at
// any depth, or else top.
func Superproject(top string) string {
	for IsSubmodule(top) {
		top, _ = git.Top(filepath.Dir(top))
	}
	return top
}

// IsSubmodule reports whether top is a work tree that the one around it tracks.
func IsSubmodule(top string) bool {
	if top == "/" || !exists(filepath.Join(top, ".git")) || IsLinked(top) {
		return false
	}
	outer, ok := git.Top(filepath.Dir(top))
	if !ok {
		return false
	}
	name, workTree, _ := git.Tracks(filepath.Dir(top), filepath.Base(top))
	return name != "" && workTree == outer
}

// IsLinked reports whether `git worktree add` made the work tree top.
func IsLinked(top string) bool {
	r, err := Open(top)
	return err == nil && r.CommonDir != r.GitDir
}

// Ignores reports whether the work tree outer ignores the work tree inner, which is in it.
func Ignores(ctx context.Context, outer, inner string) bool {
	listed, _ := git.Paths(ctx, outer, "ls-files", "-z", "--others", "--ignored", "--exclude-standard", "--", strings.TrimPrefix(inner, outer+"/"))
	return len(listed) > 0
}

// SameProject reports whether the work tree clone was cloned from original, or
// from where that was.
func SameProject(ctx context.Context, clone, original string) bool {
	origin := func(dir string) string {
		url, _ := git.Run(ctx, dir, "", "config", "--local", "--default=", "--get", "remote.origin.url")
		return strings.TrimSpace(url)
	}
	url := origin(clone)
	if path, err := filepath.EvalSymlinks(strings.TrimPrefix(url, "file://")); err == nil && strings.TrimSuffix(path, "/.git") == original {
		return true
	}
	return url != "" && nameOf(url) == nameOf(origin(original))
}
