// Package scan is the one walker that turns plain directories into trees. Ingest
// stores a directory once. A Scanner stores or lists it again and again, and
// reads only the files that changed in between.
//
// An index is a memo (see package atomicfile) of format version 1:
//
//	index    = node*                     the scanned directories, by their paths
//	node     = string(name) fixed (digest | string(target)) children
//	fixed    = mode settled mtime size device inode stat-size ctime
//	children = length node*
//
// The fixed fields and the length of children are little-endian, of 32 bits for
// mode and settled and 64 for the rest. A directory's children are decoded only
// when a scan finds a change.
//
// An index does not pin what it names. A scan starts afresh unless tree.Keep
// finds all of the earlier tree in the store.
package scan

import (
	"encoding/binary"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/vrift/vrift/internal/base/atomicfile"
	"github.com/vrift/vrift/internal/base/wire"
	"github.com/vrift/vrift/internal/store/tree"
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
	encoded  []byte // the children, until they are decoded

	unfinished bool // in this scan; not saved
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
	body, err := atomicfile.ReadMemo(path, formatVersion)
	nodes := decode(body)
	for i := range nodes {
		x.previous[nodes[i].Name] = &nodes[i]
	}
	return x, err
}

// Empty reports whether the index knows of no earlier scan.
func (x *Index) Empty() bool { return len(x.previous) == 0 }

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
	return atomicfile.WriteMemo(x.path, formatVersion, body)
}

const fixedSize = 56

var order = binary.LittleEndian

func (n *node) encode(out []byte) []byte {
	var settled uint64
	if n.stamp.settled {
		settled = 1
	}
	out = wire.AppendString(out, n.Name)
	for _, v := range [...]uint64{
		uint64(n.Mode) | settled<<32, uint64(n.Mtime), uint64(n.Size),
		n.stamp.device, n.stamp.inode, n.stamp.size, uint64(n.stamp.ctime),
	} {
		out = order.AppendUint64(out, v)
	}
	if n.IsSymlink() {
		out = wire.AppendString(out, n.Target)
	} else {
		out = append(out, n.Digest[:]...)
	}
	start := len(out) + 8
	out = append(order.AppendUint64(out, 0), n.encoded...)
	for i := range n.children {
		out = n.children[i].encode(out)
	}
	order.PutUint64(out[start-8:], uint64(len(out)-start))
	return out
}

// split returns where each node in data starts, or nothing if it is malformed.
func split(data []byte) (offsets []uint32) {
	for r, n := wire.NewReader(data), (node{}); r.More(); {
		offsets = append(offsets, uint32(len(data)-r.Len()))
		if n.decode(r); r.Failed() {
			return nil
		}
	}
	return offsets
}

func decode(data []byte) []node {
	nodes, r := make([]node, len(split(data))), wire.NewReader(data)
	for i := range nodes {
		nodes[i].Name = string(nodes[i].decode(r))
	}
	return nodes
}

// decode sets all but the name, which it returns.
func (n *node) decode(r *wire.Reader) (name []byte) {
	name = r.Bytes(int(r.Uint()))
	b := r.Bytes(fixedSize)
	if len(b) < fixedSize {
		return nil
	}
	n.Mode, n.Mtime, n.Size = order.Uint32(b), int64(order.Uint64(b[8:])), int64(order.Uint64(b[16:]))
	n.stamp = stamp{b[4] != 0, order.Uint64(b[24:]), order.Uint64(b[32:]), order.Uint64(b[40:]), int64(order.Uint64(b[48:]))}
	if n.IsSymlink() {
		n.Target = r.String()
	} else {
		copy(n.Digest[:], r.Bytes(len(n.Digest)))
	}
	if length := r.Bytes(8); len(length) == 8 {
		n.encoded = r.Bytes(int(order.Uint64(length)))
	}
	return name
}

// expand decodes n's children.
func (n *node) expand() {
	if len(n.encoded) > 0 {
		n.children, n.encoded = decode(n.encoded), nil
	}
}
