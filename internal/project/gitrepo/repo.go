// Package gitrepo finds, questions and duplicates Git repositories.
package gitrepo

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vrift/vrift/internal/base/atomicfile"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/git"
)

// Unsafe is the code of a repository that vrift will not write to or copy.
const Unsafe errcode.Code = "unsafe_git"

// Repo is one work tree and the directories that hold its repository.
type Repo struct {
	WorkTree  string
	GitDir    string // HEAD and the index
	CommonDir string // objects, branches and settings; differs from GitDir in a linked worktree
}

// Open follows workTree's .git to its repository. If that leads to none, the
// error matches fs.ErrNotExist.
func Open(workTree string) (Repo, error) {
	r := Repo{WorkTree: workTree, GitDir: filepath.Join(workTree, ".git")}
	info, err := os.Lstat(r.GitDir)
	switch {
	case err != nil:
		return r, err
	case info.Mode()&fs.ModeSymlink != 0:
		return r, errcode.New(Unsafe, "%s is a symbolic link, and vrift does not follow one out of a workspace; "+
			"replace it with a file that reads `gitdir: PATH`, which means the same to Git", r.GitDir)
	case info.Mode().IsRegular():
		if r.GitDir, err = git.Follow(r.GitDir, "gitdir: "); err != nil {
			return r, err
		}
	}
	if !exists(filepath.Join(r.GitDir, "HEAD")) {
		return r, fmt.Errorf("%s is not a Git repository: %w", r.GitDir, fs.ErrNotExist)
	}
	r.CommonDir = r.GitDir
	if pointer := filepath.Join(r.GitDir, "commondir"); exists(pointer) {
		r.CommonDir, err = git.Follow(pointer, "")
	}
	return r, err
}

// InitEmpty gives dir the least that Git takes for a repository, and makes dir if needed.
func InitEmpty(dir string) error {
	gitDir := filepath.Join(dir, ".git")
	err := errors.Join(os.MkdirAll(gitDir+"/objects", 0o777), os.MkdirAll(gitDir+"/refs", 0o777))
	if err != nil || exists(gitDir+"/HEAD") {
		return err
	}
	return atomicfile.WriteFile(gitDir+"/HEAD", []byte("ref: refs/heads/main\n"), 0o644)
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// Exclude hides the given names in dir from the repository that dir is in, if
// any, through its info/exclude file.
func Exclude(dir string, names ...string) error {
	top, ok := git.Top(dir)
	if !ok {
		return nil
	}
	r, err := Open(top)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	path := filepath.Join(r.CommonDir, "info", "exclude")
	text, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	present := strings.Split(strings.ReplaceAll(string(text), "\r", ""), "\n")
	var missing string
	for _, name := range names {
		if line := literalPattern.Replace(dir[len(strings.TrimSuffix(top, "/")):]) + "/" + name; !slices.Contains(present, line) {
			missing += line + "\n"
		}
	}
	if missing == "" {
		return nil
	}
	if len(text) > 0 && !bytes.HasSuffix(text, []byte("\n")) {
		missing = "\n" + missing
	}
	return appendInside(r.CommonDir, missing)
}

var literalPattern = strings.NewReplacer(`\`, `\\`, `*`, `\*`, `?`, `\?`, `[`, `\[`, "\n", "?")

// appendInside adds to info/exclude, following no symlink out of gitDir.
func appendInside(gitDir, text string) error {
	root, err := os.OpenRoot(gitDir)
	if err != nil {
		return err
	}
	defer root.Close()
	if err := root.MkdirAll("info", 0o777); err != nil {
		return err
	}
	f, err := root.OpenFile("info/exclude", os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o666)
	if err != nil {
		return err
	}
	_, err = f.WriteString(text)
	return errors.Join(err, f.Close())
}
