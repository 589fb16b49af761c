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
	"github.com/vrift/vrift/internal/base/git"
	"github.com/vrift/vrift/internal/project/gitrepo"
	"github.com/vrift/vrift/internal/project/registry"
	"github.com/vrift/vrift/internal/store/tree"
)

// `git clean -xdf` deletes a source root's .vrift, but spares a directory in it
// that looks like a repository. So in a Git work tree, a catalog that has commits
// moves to such a protected directory. The rest of .vrift is cleaned, as the user asked.
//
//	.vrift/catalog.db              the catalog, or a link to it in the protected directory
//	.vrift/catalog.db.d/.git/      an empty repository
//	.vrift/catalog.db.d/catalog.db
//	.vrift/catalog.db.d/base.json  a hard link to the source root's base
const (
	catalogName  = "catalog.db"
	protectedDir = catalogName + ".d"
	// protectedCatalog is also the link's target.
	protectedCatalog = protectedDir + "/" + catalogName
)

func statePath(root, name string) string { return filepath.Join(root, registry.StateName, name) }

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// catalogPath returns where a source root's catalog is, or is to be made.
func catalogPath(root string) string {
	usual, protected := statePath(root, catalogName), statePath(root, protectedCatalog)
	if target, _ := os.Readlink(usual); target == protectedCatalog || exists(protected) {
		return protected
	}
	return usual
}

// wasCleaned reports whether only the protected directory is left of what history keeps.
func wasCleaned(root string) bool {
	return !exists(statePath(root, catalogName)) && exists(statePath(root, protectedCatalog))
}

func spareBasePath(root string) string { return filepath.Join(statePath(root, protectedDir), baseName) }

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

// needsProtection reports whether the catalog should move to the protected directory. It is
// false for another user, whose files would lock the owner out.
func (p *Project) needsProtection() bool {
	root := p.source.Path
	if protected := statePath(root, protectedCatalog); checkOwner(p.source) != nil || len(protected) > catalog.MaxPathBytes {
		return false
	} else if exists(protected) {
		return true
	}
	if _, inGit := git.Top(root); !inGit {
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

// protect moves a closed catalog to the protected directory, unless another process has it
// open, and puts back what a cleaning has removed. It can be cut short anywhere.
func protect(root string) error {
	lock, err := lockPlace(root, unix.LOCK_EX)
	if err != nil {
		return err
	}
	defer filelock.Close(lock)
	usual, protected := statePath(root, catalogName), statePath(root, protectedCatalog)
	move := !exists(protected)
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
		err = cmp.Or(tree.RenameNew(usual, protected), atomicfile.Sync(filepath.Dir(protected)), atomicfile.Sync(filepath.Dir(usual)))
	}
	if err != nil || exists(usual) {
		return err
	}
	return os.Symlink(protectedCatalog, usual)
}

// disguise makes the protected directory pass for a repository.
func disguise(root string) error {
	// `git add .` would fail on it wherever .vrift is not ignored, as after a new `git init`.
	if ignore := statePath(root, ".gitignore"); !exists(ignore) {
		if err := atomicfile.WriteFile(ignore, []byte("*\n"), 0o644); err != nil {
			return err
		}
	}
	return gitrepo.InitEmpty(statePath(root, protectedDir))
}

// linkBase brings the protected directory's copy of the base up to date, or restores from it.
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
