package tree

import (
	"maps"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
)

// Draft is a tree that is being edited in memory. Only the directories on the
// way to a path are read, and only those that changed are written. The first
// error sticks, and Write returns it. A Draft is for one goroutine.
type Draft struct {
	store *cas.Store
	root  draftNode
	err   error
}

type draftNode struct {
	Entry
	children map[string]*draftNode // nil until read
	changed  bool
}

// NewDraft starts from the directory root. A zero digest means an empty one.
func NewDraft(store *cas.Store, root Entry) *Draft {
	return &Draft{store: store, root: draftNode{Entry: root, changed: root.Digest.IsZero()}}
}

func (d *Draft) open(n *draftNode) map[string]*draftNode {
	if n.children == nil {
		n.children = map[string]*draftNode{}
		if n.IsDir() && !n.Digest.IsZero() {
			entries, err := Read(d.store, n.Digest)
			if d.err == nil {
				d.err = err
			}
			for _, e := range entries {
				n.children[e.Name] = &draftNode{Entry: e}
			}
		}
	}
	return n.children
}

// access log returns the nodes from the root to rel, or nil if there is no rel.
func (d *Draft) log(rel string) []*draftNode {
	nodes := []*draftNode{&d.root}
	if rel == "" || rel == "." {
		return nodes
	}
	for name := range strings.SplitSeq(rel, "/") {
		n := d.open(nodes[len(nodes)-1])[name]
		if n == nil {
			return nil
		}
		nodes = append(nodes, n)
	}
	return nodes
}

// Get returns the entry at rel. A changed directory's digest is out of date
// until Write.
func (d *Draft) Get(rel string) (Entry, bool) {
	if nodes := d.log(rel); nodes != nil {
		return nodes[len(nodes)-1].Entry, true
	}
	return Entry{}, false
}

// List returns the entries of the directory rel, sorted by name.
func (d *Draft) List(rel string) []Entry {
	nodes := d.log(rel)
	if nodes == nil {
		return nil
	}
	children := d.open(nodes[len(nodes)-1])
	entries := make([]Entry, 0, len(children))
	for _, name := range slices.Sorted(maps.Keys(children)) {
		entries = append(entries, children[name].Entry)
	}
	return entries
}

// Put sets rel to e. Missing parents are made as binding parents below binding parents,
// and as ordinary directories elsewhere.
func (d *Draft) Put(rel string, e Entry) {
	names := strings.Split(rel, "/")
	n := &d.root
	for _, name := range names[:len(names)-1] {
		n.changed = true
		if next := d.open(n)[name]; next == nil || !next.IsDir() {
			n.children[name] = &draftNode{Entry: Entry{Name: name, Mode: unix.S_IFDIR | 0o755, BindingParent: n.BindingParent}}
		}
		n = n.children[name]
	}
	n.changed = true
	e.Name = names[len(names)-1]
	d.open(n)[e.Name] = &draftNode{Entry: e}
}

// Delete removes rel, and the binding parents that led only to it. It reports
// whether there was a rel.
func (d *Draft) Delete(rel string) bool {
	nodes := d.log(rel)
	if len(nodes) < 2 {
		return false
	}
	for i := len(nodes) - 1; i > 0; i-- {
		if n := nodes[i]; i == len(nodes)-1 || n.BindingParent && len(n.children) == 0 {
			delete(nodes[i-1].children, n.Name)
		}
		nodes[i-1].changed = true
	}
	return true
}

// Write stages the changed directories in batch, and returns the root. The
// Draft can be edited further.
func (d *Draft) Write(batch *cas.Batch) (Entry, error) {
	d.write(batch, &d.root)
	return d.root.Entry, d.err
}

func (d *Draft) write(batch *cas.Batch, n *draftNode) {
	if !n.changed {
		return
	}
	entries := make([]Entry, 0, len(n.children))
	for _, child := range n.children {
		d.write(batch, child)
		entries = append(entries, child.Entry)
	}
	if d.err == nil {
		n.Entry, d.err = Write(batch, n.Entry, entries)
		n.changed = false
	}
}
