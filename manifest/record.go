// Package manifest stores the names and metadata of a workspace's virtual tree.
//
// The tree is a base of immutable directories in the CAS, plus records for the
// parts that the workspace has touched. A change is first appended to a
// Journal, which costs one write and no flush. Changes are later folded into
// the DB, an LMDB file, in durable batches. The state of a workspace is its DB
// followed by the journal's changes that the DB does not hold yet.
//
// Records, format version 1, with integers as varints:
//
//	change = count inode* count link*
//	inode  = id generation mode flags uid gid size atime mtime ctime
//	         shadow-inode shadow-ctime digest string(target)
//	link   = directory-id string(name) inode-id serial
package manifest

import (
	"encoding/binary"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/wire"
)

const formatVersion = 1

// ID numbers an inode within one workspace. Zero is no inode.
type ID uint32

// Flags say where an inode's content is.
type Flags uint32

const (
	// Shadowed means that every name of the inode also exists in the shadow.
	// Unless it is a directory or a symlink, the real file's content and
	// metadata then count, and not the record's.
	Shadowed Flags = 1 << iota
	// Unloaded marks a directory whose entries exist only in its CAS object.
	Unloaded
	// BindingParent marks a directory that only leads to bindings.
	BindingParent
	// Hashed means that Digest names a durable object with the current content.
	Hashed
)

// Inode is a file, directory or other node. One with Mode 0 is removed.
type Inode struct {
	ID         ID
	Generation uint32 // counts the reuses of ID
	Mode       uint32 // as in st_mode
	Flags      Flags
	UID, GID   uint32
	// Size counts a file's or a link target's bytes, or an unloaded
	// directory's subdirectories.
	Size                int64
	Atime, Mtime, Ctime int64  // Unix nanoseconds
	ShadowIno           uint64 // the real file's inode number, if Shadowed
	ShadowCtime         int64  // while the real file has this ctime, Ctime is shown instead
	Digest              cas.Digest
	Target              string
}

// Link is a name in a directory. One with Inode 0 is removed.
type Link struct {
	Dir    ID
	Name   string
	Inode  ID
	Serial uint64 // orders the directory's listing
}

// Change is a set of records that take effect together, in order.
type Change struct {
	Number uint64 // one more than that of the change before
	Inodes []Inode
	Links  []Link
}

func appendInode(out []byte, n Inode) []byte {
	for _, v := range []uint32{uint32(n.ID), n.Generation, n.Mode, uint32(n.Flags), n.UID, n.GID} {
		out = binary.AppendUvarint(out, uint64(v))
	}
	for _, v := range []int64{n.Size, n.Atime, n.Mtime, n.Ctime} {
		out = binary.AppendVarint(out, v)
	}
	out = binary.AppendVarint(binary.AppendUvarint(out, n.ShadowIno), n.ShadowCtime)
	return wire.AppendString(append(out, n.Digest[:]...), n.Target)
}

func readInode(r *wire.Reader) Inode {
	n := Inode{
		ID: ID(r.Uint()), Generation: uint32(r.Uint()), Mode: uint32(r.Uint()), Flags: Flags(r.Uint()),
		UID: uint32(r.Uint()), GID: uint32(r.Uint()),
		Size: r.Int(), Atime: r.Int(), Mtime: r.Int(), Ctime: r.Int(),
		ShadowIno: r.Uint(), ShadowCtime: r.Int(),
	}
	copy(n.Digest[:], r.Bytes(len(n.Digest)))
	n.Target = r.String()
	return n
}

func appendLink(out []byte, l Link) []byte {
	out = wire.AppendString(binary.AppendUvarint(out, uint64(l.Dir)), l.Name)
	return binary.AppendUvarint(binary.AppendUvarint(out, uint64(l.Inode)), l.Serial)
}

func readLink(r *wire.Reader) Link {
	return Link{Dir: ID(r.Uint()), Name: r.String(), Inode: ID(r.Uint()), Serial: r.Uint()}
}

func appendChange(out []byte, c Change) []byte {
	out = binary.AppendUvarint(out, uint64(len(c.Inodes)))
	for _, n := range c.Inodes {
		out = appendInode(out, n)
	}
	out = binary.AppendUvarint(out, uint64(len(c.Links)))
	for _, l := range c.Links {
		out = appendLink(out, l)
	}
	return out
}

func readChange(r *wire.Reader) (c Change) {
	for left := r.Uint(); left > 0 && !r.Failed(); left-- {
		c.Inodes = append(c.Inodes, readInode(r))
	}
	for left := r.Uint(); left > 0 && !r.Failed(); left-- {
		c.Links = append(c.Links, readLink(r))
	}
	return c
}
