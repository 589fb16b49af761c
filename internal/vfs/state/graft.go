package state

import (
	"errors"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/store/tree"
	"github.com/vrift/vrift/manifest"
)

func shown(a Area, rel string) string {
	if a == Virtual {
		return path.Join("/vrift", rel)
	}
	return rel
}

func split(a Area, rel string) ([]string, error) {
	parts := strings.FieldsFunc(rel, func(r rune) bool { return r == '/' })
	for _, part := range parts {
		if part == "." || part == ".." || part == Dir || len(part) > unix.NAME_MAX {
			return nil, errcode.New(errcode.Usage, "%q cannot be part of a virtual path, as in %s", part, shown(a, rel))
		}
	}
	return parts, nil
}

// IsGit reports whether a name is that of Git's own directory. No binding parent holds
// it, since a binding at or inside a real .git could be a hook or a setting.
func IsGit(name string) bool { return strings.EqualFold(name, ".git") }

// find follows a path below an area's root. It follows no symlinks.
func (tx *Tx) find(a Area, rel string) (Node, error) {
	parts, err := split(a, rel)
	n := tx.Node(manifest.ID(a))
	var ok bool
	for _, part := range parts {
		if err = tx.Load(n.ID); err != nil {
			break
		}
		if n, ok = tx.Lookup(n.ID, part); !ok {
			return n, errcode.New(errcode.NotFound, "%s: %w in the virtual tree", shown(a, rel), unix.ENOENT)
		}
	}
	return n, err
}

// MakeDirs returns the loaded directory at a path, and makes what is missing
// of it: binding parents where no binding has begun yet.
func (tx *Tx) MakeDirs(a Area, rel string) (Node, error) {
	parts, err := split(a, rel)
	dir := tx.Node(manifest.ID(a))
	for _, part := range parts {
		if err := tx.Load(dir.ID); err != nil {
			return dir, err
		}
		next, ok := tx.Lookup(dir.ID, part)
		if !ok {
			made := tree.Entry{Mode: unix.S_IFDIR | 0o755, Mtime: tx.Now(), BindingParent: dir.Is(manifest.BindingParent)}
			if next, err = tx.Insert(dir.ID, part, inodeOf(made)); err != nil {
				return dir, err
			}
		}
		if dir = next; !dir.IsDir() {
			return dir, errcode.New(errcode.Exists, "cannot make %s: %q is not a directory", shown(a, rel), part)
		}
	}
	return dir, errors.Join(err, tx.Load(dir.ID))
}

// Graft durably puts a file or tree from the CAS at a path, in place of what
// is there.
func (v *Volume) Graft(a Area, rel string, e tree.Entry) error {
	return v.durably(func(tx *Tx) error {
		parts, err := split(a, rel)
		if err != nil {
			return err
		}
		if len(parts) == 0 {
			return tx.replaceRoot(a, e)
		}
		name := parts[len(parts)-1]
		dir, err := tx.MakeDirs(a, path.Join(parts[:len(parts)-1]...))
		if err != nil {
			return err
		}
		if _, taken := tx.Lookup(dir.ID, name); taken {
			if err := tx.remove(dir.ID, name); err != nil {
				return err
			}
		}
		_, err = tx.Insert(dir.ID, name, inodeOf(e))
		return err
	})
}

// Prune durably removes a path and all below it.
func (v *Volume) Prune(a Area, rel string) error {
	return v.durably(func(tx *Tx) error { return tx.prune(a, rel) })
}

func (tx *Tx) prune(a Area, rel string) error {
	n, err := tx.find(a, rel)
	if err != nil {
		return err
	}
	if n.ID == manifest.ID(a) {
		return tx.replaceRoot(a, tree.Entry{Mode: n.Mode, Mtime: tx.Now()})
	}
	parent, name := path.Split(strings.TrimRight(rel, "/"))
	dir, err := tx.find(a, parent)
	if err != nil {
		return err
	}
	return tx.Remove(dir.ID, name)
}

func (v *Volume) durably(change func(*Tx) error) error {
	if err := v.Do(change); err != nil {
		return err
	}
	return v.journal.File.Sync()
}

func (tx *Tx) replaceRoot(a Area, e tree.Entry) error {
	if !e.IsDir() {
		return errcode.New(errcode.Usage, "only a directory can take the place of %s", shown(a, ""))
	}
	root := tx.Node(manifest.ID(a))
	for _, l := range tx.Children(root.ID) {
		if err := tx.remove(root.ID, l.Name); err != nil {
			return err
		}
	}
	e.BindingParent = a == Bound
	n := inodeOf(e)
	n.ID, n.Generation, n.ShadowIno = root.ID, root.Generation, root.ShadowIno
	n.Flags |= manifest.Shadowed
	tx.Put(n)
	return nil
}

// Bindings returns the bound paths, relative to the workspace and sorted.
func (v *Volume) Bindings() (paths []string, err error) {
	var list func(tx *Tx, dir manifest.ID, prefix string) error
	list = func(tx *Tx, dir manifest.ID, prefix string) error {
		if err := tx.Load(dir); err != nil {
			return err
		}
		for _, l := range tx.Children(dir) {
			if !tx.Node(l.Inode).Is(manifest.BindingParent) {
				paths = append(paths, prefix+l.Name)
			} else if err := list(tx, l.Inode, prefix+l.Name+"/"); err != nil {
				return err
			}
		}
		return nil
	}
	err = v.Do(func(tx *Tx) error {
		paths = nil
		return list(tx, manifest.ID(Bound), "")
	})
	slices.Sort(paths)
	return paths, err
}

// Objects visits every object that the manifest names: files' contents, and
// directories' objects, which stand for all that is below them.
func (v *Volume) Objects(visit func(a Area, rel string, e tree.Entry)) error {
	var walk func(tx *Tx, a Area, rel string, n Node)
	walk = func(tx *Tx, a Area, rel string, n Node) {
		if Promoted(n) || n.Is(manifest.Hashed) {
			visit(a, rel, tree.Entry{Mode: n.Mode, Digest: n.Digest, Size: n.Size})
		}
		for _, l := range tx.Children(n.ID) {
			walk(tx, a, path.Join(rel, l.Name), tx.Node(l.Inode))
		}
	}
	return v.Do(func(tx *Tx) error {
		for _, a := range []Area{Virtual, Bound} {
			walk(tx, a, "", tx.Node(manifest.ID(a)))
		}
		return nil
	})
}
