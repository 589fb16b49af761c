package hotcache

/*
#cgo noescape vr_find_name
#cgo nocallback vr_find_name
#cgo noescape vr_find_shadowed
#cgo nocallback vr_find_shadowed
#include "reader.h"
*/
import "C"

import (
	"iter"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/manifest"
)

// keptOrphans is how many removed inodes wait before one is used again. Until
// then, descriptors that are still open find their inode.
const keptOrphans = 4096

// Node is an inode with what the table knows beyond its record.
type Node struct {
	manifest.Inode
	Links uint32 // names, plus subdirectories; 0 once removed
	Stamp uint32 // changes with every Stamp call
	Empty bool   // has no loaded entries
}

// Type returns the S_IFMT bits of the mode.
func (n Node) Type() uint32 { return n.Mode & unix.S_IFMT }

// IsDir reports whether n is a directory.
func (n Node) IsDir() bool { return n.Type() == unix.S_IFDIR }

// Is reports whether n has the flag.
func (n Node) Is(flag manifest.Flags) bool { return n.Flags&flag != 0 }

// Holds reports whether id is or was an inode of the table.
func (t *Table) Holds(id manifest.ID) bool { return id != 0 && slot(id) < t.books.inode_top }

// Node returns the inode id.
func (t *Table) Node(id manifest.ID) Node {
	n := t.inode(slot(id))
	return Node{Links: uint32(n.links), Stamp: uint32(n.stamp), Empty: n.first_child == 0, Inode: manifest.Inode{
		ID: id, Generation: uint32(n.generation), Mode: uint32(n.mode), Flags: manifest.Flags(n.flags),
		UID: uint32(n.uid), GID: uint32(n.gid),
		Size: int64(n.size), Atime: int64(n.atime), Mtime: int64(n.mtime), Ctime: int64(n.ctime),
		ShadowIno: uint64(n.shadow_ino), ShadowCtime: int64(n.shadow_ctime),
		Digest: *(*cas.Digest)(unsafe.Pointer(&n.digest)), Target: t.target(n),
	}}
}

func (m *mapping) target(n inode) string {
	if n.mode&unix.S_IFMT != unix.S_IFLNK {
		return ""
	}
	return m.text(n.target, int(n.size), 0, n.target_hash)
}

// Add stores a new inode, in room that Reserve has made, and returns it with
// its id. It has no name yet; if it is to get none, call Release.
func (t *Table) Add(n manifest.Inode) Node {
	t.Begin()
	s := t.reusable()
	if s == 0 {
		s = t.books.inode_top
		t.books.inode_top++
		t.setInode(s, inode{})
	}
	old := t.inode(s)
	t.unchainShadowed(s, old)
	t.setInode(s, inode{stamp: old.stamp + 1})
	n.ID, n.Generation = manifest.ID(s), uint32(old.generation)+1
	t.Put(n)
	return t.Node(n.ID)
}

// Put replaces an inode's record. A symlink's target never changes.
func (t *Table) Put(n manifest.Inode) {
	t.Begin()
	t.touched[n.ID] = struct{}{}
	t.store(n)
}

func (m *mapping) store(r manifest.Inode) {
	s := slot(r.ID)
	n := m.inode(s)
	if n.mode == 0 && r.Target != "" {
		n.target, n.target_hash = m.addText(r.Target), textHash(0, r.Target)
	}
	if r.Target != "" {
		r.Size = int64(len(r.Target))
	}
	moved := n.shadow_ino != C.uint64_t(r.ShadowIno)
	if moved {
		m.unchainShadowed(s, n)
	}
	n.generation, n.mode, n.flags = C.uint32_t(r.Generation), C.uint32_t(r.Mode), C.uint32_t(r.Flags)
	n.uid, n.gid, n.size = C.uint32_t(r.UID), C.uint32_t(r.GID), C.int64_t(r.Size)
	n.atime, n.mtime, n.ctime = C.int64_t(r.Atime), C.int64_t(r.Mtime), C.int64_t(r.Ctime)
	n.shadow_ino, n.shadow_ctime = C.uint64_t(r.ShadowIno), C.int64_t(r.ShadowCtime)
	*(*cas.Digest)(unsafe.Pointer(&n.digest)) = r.Digest
	if moved {
		m.chainShadowed(s, n)
	} else {
		m.setInode(s, n)
	}
}

// Stamp notes that the inode was opened for writing.
func (t *Table) Stamp(id manifest.ID) {
	t.Begin()
	t.editInode(slot(id), func(n *inode) { n.stamp++ })
}

// Release queues an inode for reuse if it has no name left.
func (t *Table) Release(id manifest.ID) {
	if t.inode(slot(id)).links == 0 {
		t.Begin()
		t.touched[id] = struct{}{}
		t.orphan(slot(id))
	}
}

func (m *mapping) orphan(s slot) {
	if m.inode(s).next_orphan != 0 {
		return
	}
	m.editInode(s, func(n *inode) { n.next_orphan = s })
	if m.books.orphans == 0 {
		m.books.first_orphan = s
	} else {
		m.editInode(m.books.last_orphan, func(n *inode) { n.next_orphan = s })
	}
	m.books.last_orphan = s
	m.books.orphans++
}

// reusable takes the oldest orphan off the queue, skipping those that have got
// a name since, as an O_TMPFILE does.
func (m *mapping) reusable() slot {
	for m.books.orphans > keptOrphans {
		s := m.books.first_orphan
		m.editInode(s, func(n *inode) { m.books.first_orphan, n.next_orphan = n.next_orphan, 0 })
		m.books.orphans--
		if m.inode(s).links == 0 {
			return s
		}
	}
	return 0
}

func (t *Table) find(dir manifest.ID, name string) (s slot, d dentry) {
	hot := t.hot
	text := (*C.char)(unsafe.Pointer(unsafe.StringData(name)))
	must(bool(C.vr_find_name(&hot, slot(dir), text, C.size_t(len(name)), &s, &d)))
	return s, d
}

// Lookup finds a name among a directory's loaded entries.
func (t *Table) Lookup(dir manifest.ID, name string) (Node, bool) {
	s, d := t.find(dir, name)
	if s == 0 {
		return Node{}, false
	}
	return t.Node(manifest.ID(d.inode)), true
}

// Shadowed finds the inode whose shadow has the kernel's inode number ino.
func (t *Table) Shadowed(ino uint64) (Node, bool) {
	var s slot
	var n inode
	hot := t.hot
	must(bool(C.vr_find_shadowed(&hot, C.uint64_t(ino), &s, &n)))
	if s == 0 {
		return Node{}, false
	}
	return t.Node(manifest.ID(s)), true
}

// AllShadowed returns the inodes that have a name and are in the shadow. The
// set is fixed by the call, and each node is read when its turn comes.
func (t *Table) AllShadowed() iter.Seq[Node] {
	var ids []manifest.ID
	for b := t.hot.capacity; b < 2*t.hot.capacity; b++ {
		if t.buckets[b].first == 0 {
			continue
		}
		for s := t.bucket(b); s != 0; {
			n := t.inode(s)
			if n.links > 0 {
				ids = append(ids, manifest.ID(s))
			}
			s = n.next_shadowed
		}
	}
	slices.Sort(ids) // as in the manifest, so that a batch of them changes few pages
	return func(yield func(Node) bool) {
		for _, id := range ids {
			if !yield(t.Node(id)) {
				return
			}
		}
	}
}

func (m *mapping) asLink(d dentry) manifest.Link {
	return manifest.Link{Dir: manifest.ID(d.dir), Name: m.name(d), Inode: manifest.ID(d.inode), Serial: uint64(d.serial)}
}

// Children returns a directory's loaded entries, in listing order.
func (t *Table) Children(dir manifest.ID) (links []manifest.Link) {
	for s := t.inode(slot(dir)).first_child; s != 0; {
		d := t.dentry(s)
		links, s = append(links, t.asLink(d)), d.next_sibling
	}
	return links
}

// Name returns the first of Names, if there is one.
func (t *Table) Name(id manifest.ID) (manifest.Link, bool) {
	if s := t.inode(slot(id)).alias; s != 0 {
		return t.asLink(t.dentry(s)), true
	}
	return manifest.Link{}, false
}

// Names returns the links that lead to an inode, newest first.
func (t *Table) Names(id manifest.ID) (links []manifest.Link) {
	for s := t.inode(slot(id)).alias; s != 0; {
		d := t.dentry(s)
		links, s = append(links, t.asLink(d)), d.next_alias
	}
	return links
}

// Link gives an inode a name that is free, in room that Reserve has made.
func (t *Table) Link(dir manifest.ID, name string, id manifest.ID) {
	t.Begin()
	l := manifest.Link{Dir: dir, Name: name, Inode: id, Serial: uint64(t.books.serial) + 1}
	t.touched[id] = struct{}{}
	t.links = append(t.links, l)
	t.link(l)
}

func (m *mapping) link(l manifest.Link) {
	s := m.books.free_dentry
	if s != 0 {
		m.books.free_dentry = m.dentry(s).next_named
	} else {
		s = m.books.dentry_top
		m.books.dentry_top++
	}
	m.books.serial = max(m.books.serial, C.uint64_t(l.Serial))
	d := dentry{
		serial: C.uint64_t(l.Serial), dir: slot(l.Dir), inode: slot(l.Inode),
		name: m.addText(l.Name), name_length: C.uint32_t(len(l.Name)), name_hash: textHash(slot(l.Dir), l.Name),
	}
	m.editInode(d.inode, func(n *inode) {
		d._type, d.next_alias, n.alias = n.mode>>12, n.alias, s
		n.links++
	})
	m.editInode(d.dir, func(n *inode) {
		if d.previous_sibling, n.last_child = n.last_child, s; n.first_child == 0 {
			n.first_child = s
		}
		if d._type == unix.DT_DIR {
			n.links++
		}
	})
	if d.previous_sibling != 0 {
		m.editDentry(d.previous_sibling, func(before *dentry) { before.next_sibling = s })
	}
	m.chainName(s, d)
}

// Unlink removes a name that exists. Call Release if the inode gets no other.
func (t *Table) Unlink(dir manifest.ID, name string) {
	t.Begin()
	t.links = append(t.links, manifest.Link{Dir: dir, Name: name})
	s, d := t.find(dir, name)
	must(s != 0)
	t.unchainName(s, d)
	if d.previous_sibling != 0 {
		t.editDentry(d.previous_sibling, func(before *dentry) { before.next_sibling = d.next_sibling })
	}
	if d.next_sibling != 0 {
		t.editDentry(d.next_sibling, func(after *dentry) { after.previous_sibling = d.previous_sibling })
	}
	t.editInode(d.dir, func(n *inode) {
		if n.first_child == s {
			n.first_child = d.next_sibling
		}
		if n.last_child == s {
			n.last_child = d.previous_sibling
		}
		if d._type == unix.DT_DIR {
			n.links--
		}
	})
	t.editInode(d.inode, func(n *inode) {
		if n.links--; n.alias == s {
			n.alias = d.next_alias
			return
		}
		at := n.alias
		for t.dentry(at).next_alias != s {
			at = t.dentry(at).next_alias
		}
		t.editDentry(at, func(before *dentry) { before.next_alias = d.next_alias })
	})
	t.setDentry(s, dentry{next_named: t.books.free_dentry})
	t.books.free_dentry = s
}
