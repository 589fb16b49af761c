package history

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/catalog"
	"github.com/vrift/vrift/internal/base/atomicfile"
	"github.com/vrift/vrift/internal/base/filelock"
	"github.com/vrift/vrift/internal/project/gitrepo"
	"github.com/vrift/vrift/internal/project/registry"
	"github.com/vrift/vrift/internal/store/tree"
)

// `git clean -xdf` deletes a source root's .vrift, but spares a directory in it
// that looks like a repository. So in a Git work tree, a catalog that has commits
// moves to such a shelter. The rest of .vrift is cleaned, as the user asked.
//
//	.vrift/catalog.db              the catalog, or a link to it in the shelter
//	.vrift/catalog.db.d/.git/      an empty repository
//	.vrift/catalog.db.d/catalog.db
//	.vrift/catalog.db.d/base.json  a hard link to the source root's base
const (
	catalogName = "catalog.db"
	shelterName = catalogName + ".d"
	// shelteredName is also the link's target.
	shelteredName = shelterName + "/" + catalogName
)

func statePath(root, name string) string { return filepath.Join(root, registry.StateName, name) }

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// catalogPath returns where a source root's catalog is, or is to be made.
func catalogPath(root string) string {
	usual, sheltered := statePath(root, catalogName), statePath(root, shelteredName)
	if target, _ := os.Readlink(usual); target == shelteredName || exists(sheltered) {
		return sheltered
	}
	return usual
}

// wasCleaned reports whether only the shelter is left of what history keeps.
func wasCleaned(root string) bool {
	return !exists(statePath(root, catalogName)) && exists(statePath(root, shelteredName))
}

func spareBasePath(root string) string { return filepath.Join(statePath(root, shelterName), baseName) }

// lockPlace guards the catalog's place. It takes the marker's lock, since that
// of .vrift is held for as long as a promotion lasts.
func lockPlace(root string, how int) (*os.File, error) {
	return filelock.Open(filepath.Join(root, registry.MarkerName), os.O_RDONLY, how)
}

// openCatalog opens a source root's catalog. If there is none, it returns the
// error of mayCreate, or else makes one.
func openCatalog(root string, mayCreate func() error) (*catalog.DB, error) {
	// The lock keeps the catalog from moving until SQLite's log shows it to be in use.
	if lock, err := lockPlace(root, unix.LOCK_SH); err == nil {
		defer filelock.Close(lock)
	}
	path := catalogPath(root)
	if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
		if err := mayCreate(); err != nil {
			return nil, err
		}
	}
	return catalog.Open(path)
}

// needsShelter is false for another user, whose files would lock the owner out.
func (p *Project) needsShelter() bool {
	root := p.source.Path
	if sheltered := statePath(root, shelteredName); checkOwner(p.source) != nil || len(sheltered) > catalog.MaxPathBytes {
		return false
	} else if exists(sheltered) {
		return true
	}
	if _, inGit := gitrepo.Top(root); !inGit {
		return false
	}
	heads, _ := p.heads()
	for _, head := range heads {
		if head != catalog.Root {
			return true
		}
	}
	return false
}

// shelter moves a closed catalog to the shelter, unless another process has it
// open, and puts back what a cleaning has removed. It can be cut short anywhere.
func shelter(root string) error {
	lock, err := lockPlace(root, unix.LOCK_EX)
	if err != nil {
		return err
	}
	defer filelock.Close(lock)
	usual, sheltered := statePath(root, catalogName), statePath(root, shelteredName)
	move := !exists(sheltered)
	if info, err := os.Lstat(usual); move && (err != nil || !info.Mode().IsRegular() || exists(usual+"-wal")) {
		return nil
	}
	if err := disguise(root); err != nil {
		return err
	}
	if err := linkBase(root); err != nil {
		return err
	}
	if move {
		err = cmp.Or(tree.RenameNew(usual, sheltered), atomicfile.Sync(filepath.Dir(sheltered)), atomicfile.Sync(filepath.Dir(usual)))
	}
	if err != nil || exists(usual) {
		return err
	}
	return os.Symlink(shelteredName, usual)
}

// disguise makes the shelter pass for a repository.
func disguise(root string) error {
	// `git add .` would fail on it wherever .vrift is not ignored, as after a new `git init`.
	if ignore := statePath(root, ".gitignore"); !exists(ignore) {
		if err := atomicfile.WriteFile(ignore, []byte("*\n"), 0o644); err != nil {
			return err
		}
	}
	return gitrepo.InitEmpty(statePath(root, shelterName))
}

// linkBase brings the shelter's copy of the base up to date, or restores from it.
func linkBase(root string) error {
	base, spare := basePath(root), spareBasePath(root)
	current, err := os.Stat(base)
	if err != nil && wasCleaned(root) && exists(spare) {
		return os.Link(spare, base)
	}
	if kept, _ := os.Stat(spare); os.SameFile(current, kept) {
		return nil
	}
	if _ = os.Remove(spare); err != nil {
		return nil
	}
	return os.Link(base, spare)
}
