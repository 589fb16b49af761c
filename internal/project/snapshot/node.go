// Package snapshot sees a workspace as one tree: its plain files merged with
// its bindings, beside its virtual tree. It compares such trees, stores them,
// and merges another's changes into them. Directories that are equal by digest
// are never read, so all of this costs what is plain and what changed.
package snapshot

import (
	"fmt"
	"iter"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/store/tree"
	"github.com/vrift/vrift/internal/vfs/ledger"
)

// VirtualRoot is the path of the virtual tree. Workspace files have relative
// paths, so one string names a place in either.
const VirtualRoot = "/vrift"

// Node is a file, link or directory, in the store or in a workspace. A nil
// Node is a path with nothing at it.
type Node struct {
	// Entry's Digest is zero for a directory that differs from all stored ones.
	tree.Entry
	Plain bool // a real file or directory in the workspace

	covers   bool // the bound area has an entry at this plain node's path
	busy     bool // a program has just been writing this plain file, and still has it open
	children []*Node
	listed   bool
}

func (n *Node) isDir() bool { return n != nil && n.IsDir() }

// Tree is a whole state: of a commit, or of a workspace at one moment.
type Tree struct {
	Files, Virtual *Node
	// LeftOut holds the paths that a scan found and did not take.
	LeftOut map[string]Reason
	// Hiding lists the real directories that hide bound files, which a scan takes
	// all the same. Blocked is as in Hidden; a scan takes the real entries there.
	Hiding, Blocked []string
	// Bulk lists the files of a scan that still have fixed names.
	Bulk []ledger.Unit

	store   *cas.Store
	root    string            // the workspace's directory, for a scan
	rules   string            // the fingerprint of the Rules that all of it has passed
	regions map[string]region // by directory
}

// Stored returns the tree that two stored directories make up, which passed
// the Rules of the given fingerprint. A zero entry is an empty directory.
func Stored(store *cas.Store, files, virtual tree.Entry, rules string) *Tree {
	top := func(e tree.Entry) *Node {
		if e.Digest.IsZero() {
			return &Node{Entry: tree.Entry{Mode: unix.S_IFDIR | 0o755}, listed: true}
		}
		return &Node{Entry: e}
	}
	return &Tree{Files: top(files), Virtual: top(virtual), store: store, rules: rules}
}

// list returns the children of n by name: none unless it is a directory.
func list(store *cas.Store, n *Node) ([]*Node, error) {
	if !n.isDir() {
		return nil, nil
	}
	if !n.listed {
		entries, err := tree.Read(store, n.Digest)
		if err != nil {
			return nil, fmt.Errorf("read the directory %q: %w", n.Name, err)
		}
		nodes := make([]Node, len(entries))
		for i, e := range entries {
			nodes[i].Entry = e
			n.children = append(n.children, &nodes[i])
		}
		n.listed = true
	}
	return n.children, nil
}

func find(nodes []*Node, name string) *Node {
	if i, ok := slices.BinarySearchFunc(nodes, name, func(n *Node, name string) int { return strings.Compare(n.Name, name) }); ok {
		return nodes[i]
	}
	return nil
}

// zip lists several nodes together: for each name among their children, in
// order, it yields each node's child of that name, or nil.
func zip(store *cas.Store, dirs ...*Node) (iter.Seq2[string, []*Node], error) {
	lists := make([][]*Node, len(dirs))
	for i, dir := range dirs {
		var err error
		if lists[i], err = list(store, dir); err != nil {
			return nil, err
		}
	}
	return func(yield func(string, []*Node) bool) {
		row := make([]*Node, len(lists))
		for {
			name := ""
			for _, l := range lists {
				if len(l) > 0 && (name == "" || l[0].Name < name) {
					name = l[0].Name
				}
			}
			for i, l := range lists {
				if row[i] = nil; len(l) > 0 && l[0].Name == name {
					row[i], lists[i] = l[0], l[1:]
				}
			}
			if name == "" || !yield(name, row) {
				return
			}
		}
	}, nil
}

func join(dir, name string) string {
	if dir == "" {
		return name
	}
	return dir + "/" + name
}

// checkDepth stops the walk of a tree that no file system could hold.
func checkDepth(path string) error {
	if strings.Count(path, "/") < tree.MaxDepth {
		return nil
	}
	return errcode.New(tree.TooDeep, "%.60s… nests directories more than %d deep, which is the limit; exclude it", path, tree.MaxDepth)
}

// Children returns the entries of the directory n, by name.
func (t *Tree) Children(n *Node) ([]*Node, error) { return list(t.store, n) }

// Lookup returns the node at a clean path, or nil. It follows no links.
func (t *Tree) Lookup(path string) (*Node, error) {
	n := t.Files
	if rel, ok := cutVirtual(path); ok {
		n, path = t.Virtual, rel
	}
	for name := range strings.FieldsFuncSeq(path, func(r rune) bool { return r == '/' }) {
		children, err := list(t.store, n)
		if err != nil {
			return nil, err
		}
		n = find(children, name)
	}
	return n, nil
}

// cutVirtual returns path's place below VirtualRoot, if it is there.
func cutVirtual(path string) (string, bool) {
	if path == VirtualRoot {
		return "", true
	}
	return strings.CutPrefix(path, VirtualRoot+"/")
}
