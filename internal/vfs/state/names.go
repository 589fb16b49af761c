package state

import (
	"errors"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/manifest"
)

// Insert gives a new inode its first name. If the record says that it is in
// the shadow, the caller has put it there.
func (tx *Tx) Insert(dir manifest.ID, name string, record manifest.Inode) (Node, error) {
	if IsGit(name) && tx.Node(dir).Is(manifest.BindingParent) {
		return Node{}, errcode.New(errcode.Usage, "a binding cannot be at or inside %s", name)
	}
	if err := tx.Reserve(1, len(name)+len(record.Target)); err != nil {
		return Node{}, err
	}
	id := tx.Add(record).ID
	tx.Link(dir, name, id)
	tx.touch(dir)
	return tx.Node(id), nil
}

// Prepare returns the place in the shadow where the caller may now create a
// real file for a free name.
func (tx *Tx) Prepare(dir manifest.ID, name string) (At, error) {
	if err := errors.Join(tx.Reserve(1, len(name)), tx.Materialize(dir)); err != nil {
		return At{}, err
	}
	tx.Begin()
	return tx.ShadowIn(dir, name), nil
}

// changed moves an inode's ctime. The kernel does that for real files.
func (tx *Tx) changed(id manifest.ID) {
	n := tx.Node(id)
	n.Ctime, n.ShadowCtime = tx.Now(), 0
	tx.Update(n.Inode)
}

// AddName gives an inode a further name. From is its real file if that has no
// name in the shadow, as a link in /proc.
func (tx *Tx) AddName(id, dir manifest.ID, name, from string) error {
	if err := tx.Reserve(1, len(name)); err != nil {
		return err
	}
	if n := tx.Node(id); n.Is(manifest.Shadowed) {
		to, err := tx.Prepare(dir, name)
		if err != nil {
			return err
		}
		source, flags := At{unix.AT_FDCWD, from}, unix.AT_SYMLINK_FOLLOW
		if n.Links > 0 {
			source, flags = tx.Shadow(id), 0
		}
		if err := unix.Linkat(source.FD, source.Path, to.FD, to.Path, flags); err != nil {
			return err
		}
	}
	tx.Link(dir, name, id)
	tx.touch(dir)
	tx.changed(id)
	return nil
}

// Remove removes a name, and if it is a directory, all below it.
func (tx *Tx) Remove(dir manifest.ID, name string) error {
	defer tx.tidy(dir)
	return tx.remove(dir, name)
}

func (tx *Tx) remove(dir manifest.ID, name string) error {
	n, _ := tx.Lookup(dir, name)
	for _, l := range tx.Children(n.ID) {
		if err := tx.remove(n.ID, l.Name); err != nil {
			return err
		}
	}
	if n.Is(manifest.Shadowed) {
		tx.Begin()
		at, flags := tx.ShadowIn(dir, name), 0
		if n.IsDir() {
			flags = unix.AT_REMOVEDIR
		}
		if err := unix.Unlinkat(at.FD, at.Path, flags); err != nil && !errors.Is(err, unix.ENOENT) {
			return err
		}
	}
	tx.forget(dir, name)
	tx.touch(dir)
	return nil
}

// forget removes a name and all below it from the manifest alone.
func (tx *Tx) forget(dir manifest.ID, name string) {
	n, _ := tx.Lookup(dir, name)
	tx.Unlink(dir, name)
	tx.soil(dir)
	tx.drop(n.ID)
}

// drop finishes with an inode that has just lost a name.
func (tx *Tx) drop(id manifest.ID) {
	for _, l := range tx.Children(id) {
		tx.forget(id, l.Name)
	}
	tx.changed(id)
	tx.Release(id)
}

// tidy removes a binding parent that leads to no binding any more.
func (tx *Tx) tidy(dir manifest.ID) {
	if n := tx.Node(dir); n.Is(manifest.BindingParent) && n.Empty && !n.Is(manifest.Unloaded) {
		for _, l := range tx.Names(dir) {
			_ = tx.Remove(l.Dir, l.Name) // an empty binding parent does no harm
		}
	}
}

// Rename moves a name, replacing the file or empty directory at the new one.
// With exchange, the two swap places.
func (tx *Tx) Rename(dir manifest.ID, name string, newDir manifest.ID, newName string, exchange bool) error {
	if err := tx.Reserve(2, len(name)+len(newName)); err != nil {
		return err
	}
	n, _ := tx.Lookup(dir, name)
	other, taken := tx.Lookup(newDir, newName)
	// If either is in the shadow, one real rename does the work, so that a
	// crash leaves the shadow showing the old state or the new.
	if n.Is(manifest.Shadowed) || other.Is(manifest.Shadowed) {
		err, flags := errors.Join(tx.Materialize(n.ID), tx.Materialize(newDir)), uint(0)
		if exchange {
			err, flags = errors.Join(err, tx.Materialize(other.ID)), unix.RENAME_EXCHANGE
		}
		if err != nil {
			return err
		}
		tx.Begin()
		from, to := tx.ShadowIn(dir, name), tx.ShadowIn(newDir, newName)
		if err := unix.Renameat2(from.FD, from.Path, to.FD, to.Path, flags); err != nil {
			return err
		}
	}
	tx.Unlink(dir, name)
	if exchange {
		tx.Unlink(newDir, newName)
		tx.Link(dir, name, other.ID)
		tx.changed(other.ID)
	} else if taken {
		tx.forget(newDir, newName)
	}
	tx.Link(newDir, newName, n.ID)
	tx.changed(n.ID)
	tx.touch(dir)
	tx.touch(newDir)
	tx.tidy(dir)
	return nil
}

// MoveIn renames a plain file or directory into the tree, replacing the file
// or empty directory at that name.
func (tx *Tx) MoveIn(path string, dir manifest.ID, name string) error {
	to, err := tx.Prepare(dir, name)
	if err != nil {
		return err
	}
	if err := unix.Renameat(unix.AT_FDCWD, path, to.FD, to.Path); err != nil {
		return err
	}
	if _, taken := tx.Lookup(dir, name); taken {
		tx.forget(dir, name)
	}
	tx.touch(dir)
	return newScan(tx).entry(dir, name, to)
}

// MoveOut renames a file or directory to a plain path. Flags are those of
// renameat2.
func (tx *Tx) MoveOut(dir manifest.ID, name, path string, flags uint) error {
	n, _ := tx.Lookup(dir, name)
	var dressed []manifest.ID
	err := tx.dress(n.ID, &dressed)
	if err == nil {
		from := tx.ShadowIn(dir, name)
		err = unix.Renameat2(from.FD, from.Path, unix.AT_FDCWD, path, flags)
	}
	if err != nil {
		for i := len(dressed) - 1; i >= 0; i-- {
			at := tx.Shadow(dressed[i])
			_ = unix.Fchmodat(at.FD, at.Path, shadowDirMode, 0)
		}
		return err
	}
	tx.forget(dir, name)
	tx.touch(dir)
	tx.tidy(dir)
	return nil
}

// dress makes the shadow hold a subtree, with its true modes, before it moves to a plain
// path. It lists the directories whose modes it has changed, deepest first.
func (tx *Tx) dress(id manifest.ID, dirs *[]manifest.ID) error {
	if err := errors.Join(tx.Materialize(id), tx.Load(id)); err != nil {
		return err
	}
	tx.Begin()
	for _, l := range tx.Children(id) {
		if err := tx.dress(l.Inode, dirs); err != nil {
			return err
		}
	}
	n := tx.Node(id)
	if LivesInShadow(n) {
		return nil
	}
	at := tx.Shadow(id)
	_ = unix.Fchownat(at.FD, at.Path, int(n.UID), int(n.GID), unix.AT_SYMLINK_NOFOLLOW)
	if err := setTimes(at, n); err != nil || !n.IsDir() {
		return err
	}
	*dirs = append(*dirs, id)
	return unix.Fchmodat(at.FD, at.Path, n.Mode&0o7777, 0)
}
