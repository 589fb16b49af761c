// Package private keeps a workspace's command lines and logs out of its checkout,
// where packagers and `docker build` would pick them up. They are in the store,
// behind one symbolic link:
//
//	.vrift/.git -> STORE/private/KEY      KEY as in package gcroots
//	.vrift/report.html -> .git/report.html
//
// Some packagers follow links to directories, but all pass over the name .git,
// and Git cannot deliver it. Links to files are packed as links.
package private

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/filelock"
	"github.com/vrift/vrift/internal/store/gcroots"
)

const stateName, linkName = ".vrift", ".git"

// Dir returns the directory for the private files of the workspace at root. Until
// Attach has succeeded, that is .vrift itself, where release 0.2 kept them.
func Dir(root string) string {
	if Attached(root) {
		return link(root)
	}
	return filepath.Join(root, stateName)
}

// Attached reports whether Dir is out of the checkout.
func Attached(root string) bool {
	_, err := os.Readlink(link(root))
	return err == nil
}

func link(root string) string { return filepath.Join(root, stateName, linkName) }

// Show makes the file rel of Dir reachable at rel in .vrift, and returns that path.
func Show(root, rel string) string {
	path := filepath.Join(root, stateName, rel)
	if Attached(root) {
		_ = os.Mkdir(filepath.Dir(path), 0o700)
		_ = os.Symlink(strings.Repeat("../", strings.Count(rel, "/"))+linkName+"/"+rel, path)
	}
	return path
}

// Remove deletes the file rel of Dir, and what Show made for it.
func Remove(root, rel string) {
	_ = os.Remove(filepath.Join(Dir(root), rel))
	_ = os.Remove(filepath.Join(root, stateName, rel))
}

// Attach gives the workspace at root its directory in store, unless it is
// another user's. A copy of a workspace starts with a copy of the original's.
func Attach(root string, store *cas.Store) error {
	record, _, err := gcroots.For(store, root)
	if err != nil {
		return err
	}
	dir, state := record.Private(), filepath.Join(root, stateName)
	inOrder := func() bool {
		target, _ := os.Readlink(link(root))
		return target == dir && unix.Access(dir, unix.F_OK) == nil
	}
	var st unix.Stat_t
	if inOrder() || unix.Lstat(state, &st) != nil || int(st.Uid) != os.Geteuid() {
		return nil
	}
	_ = os.Mkdir(filepath.Dir(dir), 0o700)
	lock, err := filelock.Open(filepath.Join(filepath.Dir(dir), ".lock"), os.O_RDWR|os.O_CREATE, unix.LOCK_EX)
	if err != nil {
		return err
	}
	defer filelock.Close(lock)
	if inOrder() {
		return nil
	}
	if former, _ := os.Readlink(link(root)); former != dir && filepath.Base(filepath.Dir(former)) == gcroots.PrivateName {
		err = inherit(dir, former)
	}
	if err = errors.Join(err, os.MkdirAll(dir, 0o700)); err != nil {
		return err
	}
	_ = os.Remove(link(root) + ".new")
	if err := os.Symlink(dir, link(root)+".new"); err != nil {
		return err
	}
	if err := os.Rename(link(root)+".new", link(root)); err != nil {
		return err
	}
	return moveOut(root)
}

// inherit replaces dir with a copy of former, if this user can read that.
func inherit(dir, former string) error {
	if sameDir(dir, former) || unix.Access(former, unix.R_OK|unix.X_OK) != nil {
		return nil
	}
	temp := filepath.Join(filepath.Dir(dir), ".new")
	_ = os.RemoveAll(temp)
	if err := os.CopyFS(temp, os.DirFS(former)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	_ = filepath.WalkDir(temp, func(path string, e fs.DirEntry, err error) error {
		if err == nil && e.IsDir() {
			return os.Chmod(path, 0o700)
		}
		return os.Chmod(path, 0o600)
	})
	if err := os.RemoveAll(dir); err != nil {
		return err
	}
	return os.Rename(temp, dir)
}

// sameDir is true of a store that two containers mount at different paths.
func sameDir(a, b string) bool {
	x, _ := os.Stat(a)
	y, _ := os.Stat(b)
	return os.SameFile(x, y)
}

// moveOut takes over the private files that are in .vrift itself.
func moveOut(root string) error {
	state := os.DirFS(filepath.Join(root, stateName))
	for _, pattern := range []string{"runs/*", "spool/*", "report.html", "supervisor.log"} {
		names, _ := fs.Glob(state, pattern)
		for _, rel := range names {
			if info, err := fs.Lstat(state, rel); err != nil || !info.Mode().IsRegular() {
				continue
			}
			to := filepath.Join(link(root), rel)
			_ = os.Mkdir(filepath.Dir(to), 0o700)
			data, err := fs.ReadFile(state, rel)
			if err == nil {
				err = os.WriteFile(to, data, 0o600)
			}
			if err != nil {
				return err
			}
			if _ = os.Remove(filepath.Join(root, stateName, rel)); pattern != "spool/*" {
				Show(root, rel)
			}
		}
	}
	return nil
}
