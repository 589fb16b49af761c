// Package trust decides whether the state in a workspace is its user's own. A
// clone or a pull can put any file or symbolic link at vrift's names, even over
// the ignored files that are there, so state that Git tracks is never used.
package trust

import (
	"io/fs"
	"os"
	"path/filepath"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/git"
)

// Untrusted is the code of state that may have come with a checkout.
const Untrusted errcode.Code = "untrusted_state"

const markerName, stateName = ".rift", ".vrift"

// Check fails unless the marker and the state of the workspace at root may be
// read and written. They need not exist.
func Check(root string) error {
	if real, err := filepath.EvalSymlinks(root); err == nil {
		root = real
	}
	state := filepath.Join(root, stateName)
	names := []string{stateName}
	// A tracked marker that is a regular file is for the registry to judge.
	if info, err := os.Lstat(filepath.Join(root, markerName)); err == nil && !info.Mode().IsRegular() {
		names = append(names, markerName)
	}
	err := Untracked(root, names...)
	if errcode.Of(err) == Untrusted {
		return err
	}
	info, missing := os.Lstat(state)
	switch {
	case missing != nil:
		return nil
	case !info.IsDir():
		return errcode.New(Untrusted, "%s must be a directory of your own, and not a link or a file; remove it", state)
	case err != nil && info.Mode().Perm()&0o077 != 0: // vrift makes it private, and Git does not
		return errcode.New(Untrusted, "cannot tell whether %s came with the checkout: %w; remove it, or `chmod 700` it if you made it", state, err)
	}
	return checkLinks(state)
}

// Untracked fails with the code Untrusted if Git tracks one of the names in dir,
// and with another if there is no telling.
func Untracked(dir string, names ...string) error {
	name, workTree, err := git.Tracks(dir, names...)
	if name == "" {
		return err
	}
	path, _ := filepath.Rel(workTree, filepath.Join(dir, name))
	return errcode.New(Untrusted, "Git tracks %s in %s, and vrift trusts no state that a checkout can bring; "+
		"delete the tracked files there with `git rm -rf %s`", path, workTree, path)
}

// checkLinks refuses links where vrift writes. An unpacked archive of a
// repository can have them, with no index to tell.
func checkLinks(dir string) error {
	entries, _ := os.ReadDir(dir)
	for _, e := range entries {
		path := filepath.Join(dir, e.Name())
		if e.IsDir() && e.Name() == protectedDir {
			if err := checkLinks(path); err != nil {
				return err
			}
		} else if e.Type() == fs.ModeSymlink && !ownLink(path) {
			return errcode.New(Untrusted, "%s is a symbolic link that vrift did not make; remove it", path)
		}
	}
	return nil
}

// protectedDir is the directory in which package history may keep the catalog.
const protectedDir = "catalog.db.d"

// ownLink reports whether a link is one that history or private makes. Git
// cannot deliver the name .git.
func ownLink(path string) bool {
	name := filepath.Base(path)
	target, _ := os.Readlink(path)
	return filepath.Base(filepath.Dir(path)) == stateName &&
		(name == ".git" || target == ".git/"+name || target == protectedDir+"/"+name)
}
