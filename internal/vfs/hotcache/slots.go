package hotcache

/*
#cgo noescape vr_text_hash
#cgo nocallback vr_text_hash
#include "reader.h"
*/
import "C"

import "unsafe"

type (
	slot   = C.uint32_t
	inode  = C.struct_vr_inode
	dentry = C.struct_vr_dentry
)

func must(ok bool) {
	if !ok {
		panic(ErrDamaged)
	}
}

func checked[T any](table []T, s slot) T {
	must(s != 0 && int(s) < len(table))
	must(*(*C.uint64_t)(unsafe.Pointer(&table[s])) == sum(&table[s], s))
	return table[s]
}

func (m *mapping) inode(s slot) inode   { return checked(m.inodes, s) }
func (m *mapping) dentry(s slot) dentry { return checked(m.dentries, s) }

func (m *mapping) setInode(s slot, n inode) {
	m.inodes[s] = n
	m.inodes[s].sum = sum(&m.inodes[s], s)
}

func (m *mapping) setDentry(s slot, d dentry) {
	m.dentries[s] = d
	m.dentries[s].sum = sum(&m.dentries[s], s)
}

func (m *mapping) editInode(s slot, edit func(*inode)) {
	n := m.inode(s)
	edit(&n)
	m.setInode(s, n)
}

func (m *mapping) editDentry(s slot, edit func(*dentry)) {
	d := m.dentry(s)
	edit(&d)
	m.setDentry(s, d)
}

func (m *mapping) bucket(b slot) slot {
	must(m.buckets[b].sum == C.vr_bucket_sum(b, m.buckets[b].first))
	return m.buckets[b].first
}

func (m *mapping) setBucket(b, first slot) {
	m.buckets[b] = C.struct_vr_bucket{first: first, sum: C.vr_bucket_sum(b, first)}
}

func textHash(seed slot, text string) C.uint32_t {
	return C.vr_text_hash(seed, (*C.char)(unsafe.Pointer(unsafe.StringData(text))), C.size_t(len(text)))
}

func (m *mapping) text(at C.uint32_t, length int, seed slot, hash C.uint32_t) string {
	must(length >= 0 && int(at)+length <= len(m.heap))
	text := string(m.heap[at : int(at)+length])
	must(textHash(seed, text) == hash)
	return text
}

func (m *mapping) name(d dentry) string {
	return m.text(d.name, int(d.name_length), d.dir, d.name_hash)
}

// addText stores a name or a link target in the heap, in room that Reserve has made.
func (m *mapping) addText(text string) C.uint32_t {
	at := m.books.heap_top
	m.books.heap_top += C.uint64_t(copy(m.heap[at:], text))
	return C.uint32_t(at)
}

// chainName and chainShadowed store a record at the head of its bucket.
func (m *mapping) chainName(s slot, d dentry) {
	b := C.vr_name_bucket(m.hot.capacity, d.name_hash)
	d.next_named = m.bucket(b)
	m.setDentry(s, d)
	m.setBucket(b, s)
}

func (m *mapping) chainShadowed(s slot, n inode) {
	if n.shadow_ino != 0 {
		b := C.vr_shadow_bucket(m.hot.capacity, n.shadow_ino)
		n.next_shadowed = m.bucket(b)
		m.setBucket(b, s)
	}
	m.setInode(s, n)
}

func (m *mapping) unchainName(s slot, d dentry) {
	b := C.vr_name_bucket(m.hot.capacity, d.name_hash)
	at := m.bucket(b)
	if at == s {
		m.setBucket(b, d.next_named)
		return
	}
	for m.dentry(at).next_named != s {
		at = m.dentry(at).next_named
	}
	m.editDentry(at, func(before *dentry) { before.next_named = d.next_named })
}

func (m *mapping) unchainShadowed(s slot, n inode) {
	if n.shadow_ino == 0 {
		return
	}
	b := C.vr_shadow_bucket(m.hot.capacity, n.shadow_ino)
	at := m.bucket(b)
	if at == s {
		m.setBucket(b, n.next_shadowed)
		return
	}
	for m.inode(at).next_shadowed != s {
		at = m.inode(at).next_shadowed
	}
	m.editInode(at, func(before *inode) { before.next_shadowed = n.next_shadowed })
}
