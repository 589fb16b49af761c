package stow

import (
	"errors"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/vfs/resolve"
	"github.com/vrift/vrift/internal/vfs/runclient"
	"github.com/vrift/vrift/internal/vfs/state"
)

const virtualRoot = resolve.VirtualRoot

// virtualRel returns vpath relative to /vrift.
func virtualRel(vpath string) (string, error) {
	clean := path.Clean(vpath)
	if !within(clean, virtualRoot) {
		return "", errcode.New(InvalidPath, "%q is not in the virtual tree; give a path that starts with %s", vpath, virtualRoot)
	}
	rel := below(clean, virtualRoot)
	if hasComponent(rel, state.Dir) {
		return "", errcode.New(InvalidPath, "%s: the name %s is reserved for vrift's own files; choose another", vpath, state.Dir)
	}
	if len(clean) >= unix.PathMax || slices.ContainsFunc(strings.Split(rel, "/"), func(name string) bool { return len(name) > unix.NAME_MAX }) {
		return "", errcode.New(InvalidPath, "%.60s… is too long; the limits are %d bytes a name and %d a path", vpath, unix.NAME_MAX, unix.PathMax-1)
	}
	return rel, nil
}

// workspaceRel returns name, given relative to the current directory, as a
// path below the workspace's root.
func (w *Workspace) workspaceRel(name string) (string, error) {
	abs, err := realLocation(name)
	if err != nil {
		return "", err
	}
	if !within(abs, w.root) {
		return "", errcode.New(InvalidPath, "%s is outside the workspace %s; `vrift ingest` and `vrift export` copy to and from %s", abs, w.root, virtualRoot)
	}
	return below(abs, w.root), nil
}

// checkPlain refuses a path in /vrift or .vrift. From a virtual directory, a
// relative path leads into the latter.
func checkPlain(abs string) error {
	if within(abs, virtualRoot) || hasComponent(abs, state.Dir) {
		return errcode.New(InvalidPath, "%s is virtual or vrift's own; name a plain path, or copy with `vrift run cp -a`", abs)
	}
	return nil
}

// realPath returns the existing path name, absolute and free of symlinks.
func realPath(name string) (string, error) {
	abs, err := realLocation(name)
	if err == nil {
		err = checkPlain(abs)
	}
	if err == nil {
		abs, err = filepath.EvalSymlinks(abs)
	}
	if absent(err) {
		return "", errcode.New(errcode.NotFound, "%s does not exist", name)
	}
	return abs, err
}

// realLocation returns name as an absolute path, with the symlinks of its
// existing parents resolved as the kernel would.
func realLocation(name string) (string, error) {
	if name == "" {
		return "", errcode.New(InvalidPath, "a path is empty; write . for the current directory")
	}
	if within(name, resolve.StableRoot) {
		name = runclient.RealDir(name)
	}
	if !filepath.IsAbs(name) {
		cwd, err := unix.Getwd()
		if err != nil {
			return "", os.NewSyscallError("getcwd", err)
		}
		name = cwd + "/" + name
	}
	dir, base := filepath.Split(strings.TrimRight(name, "/"))
	if dir == "" {
		return "/", nil
	}
	resolved, err := filepath.EvalSymlinks(dir)
	if absent(err) {
		resolved, err = realLocation(dir)
	}
	return filepath.Join(resolved, base), err
}

// within reports whether name is dir or lies below it. "" is the root of
// relative paths.
func within(name, dir string) bool {
	return name == dir || dir == "" || strings.HasPrefix(name, strings.TrimSuffix(dir, "/")+"/")
}

func below(name, dir string) string { return strings.TrimPrefix(name[len(dir):], "/") }

func parent(rel string) string { return rel[:max(0, strings.LastIndexByte(rel, '/'))] }

func absent(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, unix.ENOTDIR) || errcode.Of(err) == errcode.NotFound
}

// shows reports whether the binding at rel is visible: nothing plain has its
// name, and no plain file or symlink stands in the place of a parent.
func (w *Workspace) shows(rel string) bool {
	for dir := parent(rel); dir != ""; dir = parent(dir) {
		if info, err := os.Lstat(filepath.Join(w.root, dir)); err == nil && !info.IsDir() {
			return false
		}
	}
	return !exists(filepath.Join(w.root, rel))
}
