package hotcache

import "unsafe"

// Regions returns the parts of the mapping that are in use.
func (t *Table) Regions() [][]byte {
	return [][]byte{bytesOf(t.inodes[:t.books.inode_top]), bytesOf(t.dentries[:t.books.dentry_top]),
		t.heap[:t.books.heap_top], bytesOf(t.buckets)}
}

func bytesOf[T any](s []T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(&s[0])), len(s)*int(unsafe.Sizeof(s[0])))
}

// MendChecksums makes the checksums fit whatever the records now hold.
func (t *Table) MendChecksums() {
	for s := range t.books.inode_top {
		t.setInode(s, t.inodes[s])
	}
	for s := range t.books.dentry_top {
		t.setDentry(s, t.dentries[s])
	}
	for b := range t.buckets {
		t.setBucket(slot(b), t.buckets[b].first)
	}
}
