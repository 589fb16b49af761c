package ops

import (
	"cmp"
	"errors"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/fspath"
	"github.com/vrift/vrift/internal/vfs/resolve"
	"github.com/vrift/vrift/internal/vfs/state"
	"github.com/vrift/vrift/manifest"
)

func splitPath(p string) (dir, name string) { return path.Dir(p), path.Base(p) }

// bindingRoot reports whether the virtual name p is in a plain directory.
func (op *Op) bindingRoot(p *Place) bool { return op.tx.Node(p.Dir).Is(manifest.BindingParent) }

// plainName returns the real path that a binding root stands at.
func (op *Op) plainName(p *Place) string {
	_, dir, _ := op.tx.Path(p.Dir)
	return path.Join(op.fs.Volume.Root(), dir, p.Name)
}

// mayRemove checks that the caller may take the name p away.
func (op *Op) mayRemove(p *Place) error {
	if err := op.mayChange(p.Dir); err != nil {
		return err
	}
	dir, uid := op.tx.Node(p.Dir), op.caller.Creds().UID()
	if dir.Mode&unix.S_ISVTX == 0 || uid == 0 || uid == dir.UID {
		return nil
	}
	return op.mustOwn(p)
}

// occupied reports whether p is a directory that holds virtual entries.
func (op *Op) occupied(p *Place) (bool, error) {
	if !p.Virtual() {
		return op.ShowsBindings(p), nil
	}
	if p.Inode == 0 || !p.Node.IsDir() {
		return false, nil
	}
	err := op.tx.Load(p.Inode)
	return !op.tx.Node(p.Inode).Empty, err
}

func (op *Op) mustBeEmpty(p *Place) error {
	occupied, err := op.occupied(p)
	if err == nil && occupied {
		return unix.ENOTEMPTY
	}
	return err
}

// dropMirror removes the binding that a plain entry hid, now that the entry is
// gone. It would otherwise come back in its place.
func (op *Op) dropMirror(p *Place) error {
	if p.Mirror == 0 {
		return nil
	}
	for _, l := range op.tx.Names(p.Mirror) {
		if op.tx.Node(l.Dir).Is(manifest.BindingParent) && l.Name == path.Base(p.Path) {
			return op.tx.Remove(l.Dir, l.Name)
		}
	}
	return nil
}

// Unlink is unlink(2).
func (op *Op) Unlink(p *Place) error {
	if p.Kind == resolve.Plain {
		if err := op.asCaller(func() error { return unix.Unlink(p.Real()) }); err != nil {
			return err
		}
		return op.dropMirror(p)
	}
	switch {
	case p.found() != nil:
		return p.found()
	case p.Last != resolve.LastName, p.Slash && p.Node.IsDir():
		return unix.EISDIR
	case p.Slash:
		return unix.ENOTDIR
	}
	if err := op.mayRemove(p); err != nil {
		return err
	}
	if p.Node.IsDir() {
		return unix.EISDIR
	}
	return op.tx.Remove(p.Dir, p.Name)
}

// Rmdir is rmdir(2).
func (op *Op) Rmdir(p *Place) error {
	switch {
	case p.found() != nil:
		return p.found()
	case p.Last == resolve.LastDot:
		return unix.EINVAL
	case p.Last == resolve.LastDotDot:
		return unix.ENOTEMPTY
	case p.Last == resolve.LastRoot:
		return unix.EBUSY
	case p.Kind == resolve.Plain:
		if err := op.mustBeEmpty(p); err != nil {
			return err
		}
		if err := op.asCaller(func() error { return unix.Rmdir(p.Real()) }); err != nil {
			return err
		}
		return op.dropMirror(p)
	}
	if err := op.mayRemove(p); err != nil {
		return err
	}
	if !p.Node.IsDir() {
		return unix.ENOTDIR
	}
	if err := op.mustBeEmpty(p); err != nil {
		return err
	}
	err := op.tx.Remove(p.Dir, p.Name)
	if errors.Is(err, unix.ENOTEMPTY) {
		// The kernel put something there, such as a core dump. Let it be seen.
		return cmp.Or(op.tx.Adopt(p.Inode), err)
	}
	return err
}

// Rename is renameat2(2). It also moves files between plain and virtual.
func (op *Op) Rename(from, to *Place, flags uint) error {
	exchange, keep := flags&unix.RENAME_EXCHANGE != 0, flags&unix.RENAME_NOREPLACE != 0
	switch {
	case flags&^(unix.RENAME_EXCHANGE|unix.RENAME_NOREPLACE) != 0, exchange && keep:
		return unix.EINVAL
	case op.parentError(from) != nil:
		return op.parentError(from)
	case op.parentError(to) != nil:
		return op.parentError(to)
	case !from.Virtual() && !to.Virtual():
		return op.renamePlain(from, to, flags)
	}
	if err := op.checkRename(from, to, exchange, keep); err != nil || sameFile(from, to) {
		return err
	}
	switch {
	case from.Virtual() && to.Virtual():
		return op.tx.Rename(from.Dir, from.Name, to.Dir, to.Name, exchange)
	case exchange || op.ShowsBindings(from):
		return unix.EXDEV
	case from.Virtual():
		return op.renameOut(from, to, flags)
	case op.bindingRoot(to):
		// A plain file takes the place of a binding, and stays plain.
		if err := unix.Rename(from.Real(), op.plainName(to)); err != nil {
			return err
		}
		return errors.Join(op.tx.Remove(to.Dir, to.Name), op.dropMirror(from))
	}
	if err := op.tx.MoveIn(from.Real(), to.Dir, to.Name); err != nil {
		return err
	}
	return op.dropMirror(from)
}

func sameFile(a, b *Place) bool { return a.Inode != 0 && a.Inode == b.Inode }

// parentError tells why the directory that holds p cannot be reached, if so.
func (op *Op) parentError(p *Place) error {
	if p.Kind == resolve.Failed {
		return p.Err
	} else if p.Virtual() {
		return nil
	}
	// A path that the resolver could not follow is left as the caller wrote it, and
	// cleaning it would change the kernel's error.
	dir, _ := path.Split(strings.TrimRight(cmp.Or(p.Link, p.Path), "/"))
	return op.asCaller(func() error { return unix.Stat(dir+"/.", &unix.Stat_t{}) })
}

// end is one end of a rename.
type end struct {
	*Place
	exists, isDir bool
}

func (op *Op) end(p *Place) (end, error) {
	if p.Virtual() {
		return end{p, p.Inode != 0, p.Node.IsDir()}, nil
	}
	var st unix.Stat_t
	if p.Last == resolve.LastDot {
		return end{p, true, true}, unix.Lstat(p.Real(), &st) // which needs search permission
	}
	err := unix.Lstat(p.Path, &st)
	if errors.Is(err, unix.ENOENT) {
		return end{Place: p}, nil
	}
	return end{p, true, st.Mode&unix.S_IFMT == unix.S_IFDIR}, err
}

// checkRename makes the kernel's checks, in the kernel's order.
func (op *Op) checkRename(fromPlace, toPlace *Place, exchange, keep bool) error {
	from, err := op.end(fromPlace)
	if err != nil {
		return err
	}
	to, err := op.end(toPlace)
	switch {
	case err != nil:
		return err
	case from.Last != resolve.LastName, to.Last != resolve.LastName && !keep:
		return unix.EBUSY
	case to.Last != resolve.LastName:
		return unix.EEXIST
	case !from.exists:
		return unix.ENOENT
	case keep && to.exists:
		return unix.EEXIST
	case exchange && !to.exists:
		return unix.ENOENT
	case exchange && !to.isDir && to.Slash, !from.isDir && (from.Slash || to.Slash && !exchange):
		return unix.ENOTDIR
	case op.encloses(from, to), exchange && op.encloses(to, from):
		return unix.EINVAL
	case op.encloses(to, from):
		return unix.ENOTEMPTY
	case sameFile(fromPlace, toPlace):
		return nil
	}
	for _, e := range []end{from, to} {
		switch {
		case err != nil:
		case !e.Virtual():
			err = op.mayMovePlain(e)
		case e.exists:
			err = op.mayRemove(e.Place)
		default:
			err = op.mayChange(e.Dir)
		}
	}
	switch {
	case err != nil:
		return err
	case to.exists && !exchange && from.isDir && !to.isDir:
		return unix.ENOTDIR
	case to.exists && !exchange && !from.isDir && to.isDir:
		return unix.EISDIR
	}
	// A directory that gets a new parent has its ".." rewritten.
	if moves := from.Dir != to.Dir; moves && from.isDir && op.Access(from.Place, unix.W_OK) != nil ||
		moves && exchange && to.isDir && op.Access(to.Place, unix.W_OK) != nil {
		return unix.EACCES
	}
	if exchange {
		return nil
	}
	return op.mustBeEmpty(to.Place)
}

// encloses reports whether the directory a is above b.
func (op *Op) encloses(a, b end) bool {
	if !a.isDir {
		return false
	}
	name := func(e end) string { return op.fs.Visible(op.Name(e.Place)) }
	return strings.HasPrefix(name(b), name(a)+"/")
}

// renameOut moves a virtual entry to a plain name. A bound directory that
// stays in the workspace stays bound.
func (op *Op) renameOut(from, to *Place, flags uint) error {
	if from.Node.IsDir() && op.bindingRoot(from) && unix.Access(to.Path, unix.F_OK) != nil {
		if moved, err := op.moveMirror(from.Dir, from.Name, to); moved || err != nil {
			return err
		}
	}
	if err := op.tx.MoveOut(from.Dir, from.Name, to.Real(), flags); err != nil {
		return err
	}
	return op.dropMirror(to)
}

// mirrored returns the path that a binding at a plain place would have in the bound area,
// if the place can have one.
func (op *Op) mirrored(p *Place) (rel string, ok bool) {
	rel, ok = fspath.Cut(p.Path, op.fs.Volume.Root())
	return rel, ok && rel != "" && !strings.Contains(rel+"/", "/"+state.Dir+"/") &&
		!slices.ContainsFunc(strings.Split(rel, "/"), state.IsGit)
}

// moveMirror moves a binding or binding parent to the place in the bound area that stands
// for a plain path.
func (op *Op) moveMirror(dir manifest.ID, name string, to *Place) (bool, error) {
	rel, ok := op.mirrored(to)
	if !ok {
		return false, nil
	}
	if err := op.dropMirror(to); err != nil {
		return false, err
	}
	parent, newName := splitPath(rel)
	newDir, err := op.tx.MakeDirs(state.Bound, parent)
	if err != nil {
		return false, err
	}
	return true, op.tx.Rename(dir, name, newDir.ID, newName, false)
}

func (op *Op) renamePlain(from, to *Place, flags uint) error {
	carries := op.ShowsBindings(from) && from.Mirror != manifest.ID(state.Bound)
	_, stays := op.mirrored(to)
	switch {
	case from.Path == to.Path:
		return op.asCaller(func() error { return unix.Renameat2(unix.AT_FDCWD, from.Real(), unix.AT_FDCWD, to.Real(), flags) })
	case carries && !stays, (carries || op.ShowsBindings(to)) && flags&unix.RENAME_EXCHANGE != 0:
		return unix.EXDEV // so that the caller copies what it sees
	case op.ShowsBindings(to) && flags == 0:
		return unix.ENOTEMPTY
	}
	err := op.asCaller(func() error { return unix.Renameat2(unix.AT_FDCWD, from.Real(), unix.AT_FDCWD, to.Real(), flags) })
	switch {
	case err != nil || flags&unix.RENAME_EXCHANGE != 0:
		return err
	case carries:
		own := op.tx.Names(from.Mirror)[0]
		_, err = op.moveMirror(own.Dir, own.Name, to)
		return err
	}
	return op.dropMirror(from)
}
