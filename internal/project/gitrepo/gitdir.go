package gitrepo

import (
	"context"
	"errors"
	"os"
	"path/filepath"
)

// UnsharedInGitDir is Unshared for two repositories that are named by their own
// directories, as in .git/modules. Their work trees need not exist, nor need other.
func UnsharedInGitDir(ctx context.Context, gitDir, other string) ([]string, error) {
	temp, err := os.MkdirTemp("", "vrift-git-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(temp)
	own, twin := filepath.Join(temp, "own"), filepath.Join(temp, "twin")
	if err := linkWorktree(own, gitDir); err != nil {
		return nil, err
	}
	if linkWorktree(twin, other) != nil {
		twin = ""
	}
	return Unshared(ctx, own, twin)
}

// linkWorktree makes dir an empty linked worktree that gitDir knows nothing of.
// Git ignores core.worktree there, and fails elsewhere if that names a missing directory.
func linkWorktree(dir, gitDir string) error {
	head, err := os.ReadFile(filepath.Join(gitDir, "HEAD"))
	if err != nil {
		return err
	}
	dotGit := filepath.Join(dir, ".git")
	return errors.Join(os.MkdirAll(dotGit, 0o700), os.WriteFile(dotGit+"/HEAD", head, 0o600),
		os.WriteFile(dotGit+"/commondir", []byte(gitDir+"\n"), 0o600))
}
