package registry

import (
	"path/filepath"
	"strings"
)

// RealPath resolves the symlinks in as much of the absolute path as exists. As
// for the kernel, ".." after a symlink leads to the parent of its target.
func RealPath(path string) string {
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	}
	dir, name := filepath.Split(strings.TrimRight(path, "/"))
	if dir == "" {
		return path
	}
	return filepath.Join(RealPath(dir), name)
}
