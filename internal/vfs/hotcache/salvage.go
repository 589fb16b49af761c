package hotcache

import (
	"errors"

	"github.com/vrift/vrift/manifest"
)

// salvageOrphans returns the inodes that were last removed from the file at
// path, oldest first, as far as its records are undamaged. Descriptors may still
// lead to them, and the manifest has no record of an inode without a name.
func salvageOrphans(path string, o Origin) (orphans []manifest.Inode) {
	t, err := Open(path)
	if err != nil {
		return nil
	}
	defer t.Close()
	if o != t.origin() {
		return nil // no descriptor outlives a boot, or leads into a copy
	}
	defer func() {
		if r := recover(); r != nil {
			if cause, _ := r.(error); !errors.Is(cause, ErrDamaged) {
				panic(r)
			}
		}
		orphans = orphans[max(0, len(orphans)-keptOrphans):]
	}()
	s := t.books.first_orphan
	for range min(int(t.books.orphans), len(t.inodes)) {
		n := t.inode(s)
		if n.links == 0 && n.mode != 0 {
			orphans = append(orphans, t.Node(manifest.ID(s)).Inode)
		}
		if n.next_orphan == s {
			break
		}
		s = n.next_orphan
	}
	return orphans
}
