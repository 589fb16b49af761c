package hotcache

/*
#include "reader.h"
*/
import "C"

import (
	"cmp"
	"errors"
	"math/rand/v2"
	"slices"

	"github.com/vrift/vrift/manifest"
)

// Build replaces the file at path with the state that the changes leave. They
// must create both roots. Records that no root leads to are dropped, but the old
// file's orphans are kept. The table comes back in the middle of a write, for
// the caller to check against the shadow and to Commit.
func Build(path string, o Origin, changes []manifest.Change, journalSize int64) (*Table, error) {
	inodes, children := replay(changes)
	slots, text := 0, 0
	for id, n := range inodes {
		slots, text = max(slots, int(id)), text+len(n.Target)
	}
	orphans := slices.DeleteFunc(salvageOrphans(path, o), func(n manifest.Inode) bool { return inodes[n.ID].Mode != 0 })
	for _, n := range orphans {
		slots, text = max(slots, int(n.ID)), text+len(n.Target)
	}
	links := 0
	for _, list := range children {
		for _, l := range list {
			links, text = links+1, text+len(l.Name)
		}
	}
	m, err := newMapping(path, max(slots, links)*5/4+8, text*5/4+8192)
	if err != nil {
		return nil, err
	}
	t := &Table{path: path, mapping: m, writing: true, touched: map[manifest.ID]struct{}{}}
	t.books.origin = [2]C.uint64_t{C.uint64_t(o[0]), C.uint64_t(o[1])}
	t.books.journal_number = C.uint64_t(changes[len(changes)-1].Number)
	t.books.journal_size = C.uint64_t(journalSize)
	t.books.inode_top = slot(max(slots, int(RootBound)) + 1)
	stamp := C.uint32_t(rand.Uint32())
	for s := slot(1); s < t.books.inode_top; s++ {
		t.setInode(s, inode{stamp: stamp, generation: stamp})
	}
	for _, n := range orphans {
		t.store(n) // before the live inodes, for the reason given in Reserve
	}
	var fill func(dir manifest.ID)
	fill = func(dir manifest.ID) {
		for _, l := range children[dir] {
			n, ok := inodes[l.Inode]
			fresh := ok && t.inode(slot(l.Inode)).mode == 0
			if fresh {
				t.store(n)
			}
			if fresh || ok && !(Node{Inode: n}).IsDir() {
				t.link(l)
			}
			if fresh {
				fill(l.Inode)
			}
		}
	}
	for _, root := range []manifest.ID{RootVirtual, RootBound} {
		t.store(inodes[root])
		t.editInode(slot(root), func(n *inode) { n.links = 1 })
	}
	fill(RootVirtual)
	fill(RootBound)
	for s := slot(1); s < t.books.inode_top; s++ {
		if t.inode(s).mode == 0 {
			t.orphan(s)
		}
	}
	for _, n := range orphans {
		t.orphan(slot(n.ID)) // orphans are queued last, so that their slots are the last to be used again
	}
	// The manifest must forget what was dropped, or an id that is used again
	// would inherit it.
	for _, list := range children {
		for _, l := range list {
			if found, ok := t.Lookup(l.Dir, l.Name); !ok || found.ID != l.Inode {
				t.links = append(t.links, manifest.Link{Dir: l.Dir, Name: l.Name})
			}
		}
	}
	if err := t.publish(path); err != nil {
		return nil, errors.Join(err, t.close())
	}
	return t, nil
}

// replay returns the live inodes, and each directory's links in listing order.
func replay(changes []manifest.Change) (map[manifest.ID]manifest.Inode, map[manifest.ID][]manifest.Link) {
	type place struct {
		dir  manifest.ID
		name string
	}
	inodes, links := map[manifest.ID]manifest.Inode{}, map[place]manifest.Link{}
	for _, c := range changes {
		for _, n := range c.Inodes {
			if inodes[n.ID] = n; n.Mode == 0 {
				delete(inodes, n.ID)
			}
		}
		for _, l := range c.Links {
			if links[place{l.Dir, l.Name}] = l; l.Inode == 0 {
				delete(links, place{l.Dir, l.Name})
			}
		}
	}
	children := map[manifest.ID][]manifest.Link{}
	for _, l := range links {
		children[l.Dir] = append(children[l.Dir], l)
	}
	for _, list := range children {
		slices.SortFunc(list, func(a, b manifest.Link) int { return cmp.Compare(a.Serial, b.Serial) })
	}
	return inodes, children
}

// Reserve makes room for that many more inodes, as many names, and that many
// bytes of names and link targets. When the file is full, a larger one with
// the same slots takes its place.
func (t *Table) Reserve(count, text int) error {
	slots := int(max(t.books.inode_top, t.books.dentry_top)) + count
	if slots <= len(t.inodes) && int(t.books.heap_top)+text <= len(t.heap) {
		return nil
	}
	for s := slot(1); s < t.books.dentry_top; s++ {
		text += int(t.dentry(s).name_length)
	}
	for s := slot(1); s < t.books.inode_top; s++ {
		text += len(t.target(t.inode(s)))
	}
	m, err := newMapping(t.path, slots, 2*text)
	if err != nil {
		return err
	}
	t.Begin()
	*m.books = *t.books
	m.books.heap_top = 0
	// Orphans go first: a live inode that has since got the same shadow inode
	// number must be found before them.
	for _, live := range []bool{false, true} {
		for s := slot(1); s < t.books.inode_top; s++ {
			if n := t.inode(s); (n.links > 0) == live {
				n.target = m.addText(t.target(n))
				m.chainShadowed(s, n)
			}
		}
	}
	for s := slot(1); s < t.books.dentry_top; s++ {
		if d := t.dentry(s); d.inode == 0 {
			m.setDentry(s, d)
		} else {
			d.name = m.addText(t.name(d))
			m.chainName(s, d)
		}
	}
	if err := m.publish(t.path); err != nil {
		return errors.Join(err, m.close())
	}
	m, t.mapping = t.mapping, m
	return m.close()
}
