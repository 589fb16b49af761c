// Package statindex stores plain directories in the CAS again and again, and
// reads only the files that changed in between.
//
// An index is a memofile of format version 1, with integers as varints:
//
//	index = node*                      the scanned directories, by their paths
//	node  = string(name) mode mtime size body stamp count node*
//	body  = digest | string(target)
//	stamp = settled device inode size ctime
//
// An index does not pin what it names. It relies on one rule of the store: a
// directory object is there only if all below it is.
package statindex

import (
	"encoding/binary"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/vrift/vrift/internal/memofile"
	"github.com/vrift/vrift/internal/tree"
	"github.com/vrift/vrift/internal/wire"
)

const formatVersion = 1

// Index is what earlier scans of one workspace have found.
type Index struct {
	path     string
	previous map[string]*node
	dirty    atomic.Bool

	mu      sync.Mutex
	scanned map[string]*node
}

// node is one name. One that was left out of the tree has no Mode.
type node struct {
	tree.Entry
	stamp    stamp
	children []node // sorted by name
}

// stamp, with the Entry's time, tells whether a file is still as it was read.
type stamp struct {
	settled             bool // old enough that any further change must move ctime
	device, inode, size uint64
	ctime               int64
}

// Load reads the index at path. A missing or damaged one is empty.
func Load(path string) (*Index, error) {
	x := &Index{path: path, previous: map[string]*node{}, scanned: map[string]*node{}}
	body, err := memofile.Read(path, formatVersion)
	r := wire.NewReader(body)
	for r.More() {
		n := &node{}
		n.decode(r, len(body))
		x.previous[n.Name] = n
	}
	if r.Failed() {
		clear(x.previous)
	}
	return x, err
}

// Save writes what was scanned since Load, and forgets the rest. Call it only
// once the scans' batch is committed.
func (x *Index) Save() error {
	if !x.dirty.Load() && len(x.scanned) == len(x.previous) {
		return nil
	}
	var body []byte
	for _, name := range slices.Sorted(maps.Keys(x.scanned)) {
		body = x.scanned[name].encode(body)
	}
	return memofile.Write(x.path, formatVersion, body)
}

func (n *node) encode(out []byte) []byte {
	out = wire.AppendString(out, n.Name)
	out = binary.AppendUvarint(out, uint64(n.Mode))
	out = binary.AppendVarint(out, n.Mtime)
	out = binary.AppendVarint(out, n.Size)
	if n.IsSymlink() {
		out = wire.AppendString(out, n.Target)
	} else {
		out = append(out, n.Digest[:]...)
	}
	var settled uint64
	if n.stamp.settled {
		settled = 1
	}
	for _, v := range [...]uint64{settled, n.stamp.device, n.stamp.inode, n.stamp.size} {
		out = binary.AppendUvarint(out, v)
	}
	out = binary.AppendVarint(out, n.stamp.ctime)
	out = binary.AppendUvarint(out, uint64(len(n.children)))
	for i := range n.children {
		out = n.children[i].encode(out)
	}
	return out
}

func (n *node) decode(r *wire.Reader, limit int) {
	n.Entry = tree.Entry{Name: r.String(), Mode: uint32(r.Uint()), Mtime: r.Int(), Size: r.Int()}
	if n.IsSymlink() {
		n.Target = r.String()
	} else {
		copy(n.Digest[:], r.Bytes(len(n.Digest)))
	}
	n.stamp = stamp{settled: r.Uint() != 0, device: r.Uint(), inode: r.Uint(), size: r.Uint(), ctime: r.Int()}
	n.children = make([]node, min(r.Uint(), uint64(limit)))
	for i := range n.children {
		n.children[i].decode(r, limit)
	}
}
