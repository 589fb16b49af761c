package git

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// Top returns the nearest directory at or above dir that has a .git.
func Top(dir string) (string, bool) {
	for ; ; dir = filepath.Dir(dir) {
		dotGit := filepath.Join(dir, ".git")
		if info, err := os.Stat(dotGit); err == nil && (!info.IsDir() || exists(filepath.Join(dotGit, "HEAD"))) {
			return dir, true
		}
		if dir == "/" {
			return "", false
		}
	}
}

// Locate returns the top of dir's work tree, and the way from there to dir: empty,
// or ending in a slash. Outside any work tree, top is the root directory.
func Locate(dir string) (top, prefix string) {
	if resolved, err := filepath.EvalSymlinks(dir); err == nil {
		dir = resolved
	}
	dir, err := filepath.Abs(dir)
	if err != nil {
		return "/", ""
	}
	top, ok := Top(dir)
	if !ok {
		return "/", ""
	}
	return top, strings.TrimPrefix(dir[len(top):]+"/", "/")
}

// Follow resolves the path that the file pointer holds after prefix.
func Follow(pointer, prefix string) (string, error) {
	text, err := os.ReadFile(pointer)
	if err != nil {
		return "", err
	}
	target, ok := strings.CutPrefix(strings.TrimRight(string(text), "\r\n"), prefix)
	if !ok {
		return "", fmt.Errorf("%s names no Git repository: %w", pointer, fs.ErrNotExist)
	}
	if !filepath.IsAbs(target) {
		target = filepath.Dir(pointer) + "/" + target
	}
	return filepath.EvalSymlinks(target)
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}
