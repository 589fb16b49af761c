package workspace

import (
	"cmp"
	"slices"

	"github.com/vrift/vrift/internal/project/registry"
	"github.com/vrift/vrift/internal/vfs/runclient"
)

// Node is a workspace with its descendants.
type Node struct {
	Workspace
	Children []Node `json:"children"` // oldest first
}

// Tree returns the whole provenance tree that dir's workspace is part of,
// starting at its source root.
func (m *Manager) Tree(dir string) (Node, error) {
	defer runclient.Leave()()
	rec, err := m.resolve(dir)
	if err == nil {
		rec, err = m.registry.Root(rec)
	}
	if err != nil {
		return Node{}, err
	}
	members, err := m.registry.Subtree(rec.ID)
	if err != nil {
		return Node{}, err
	}
	slices.SortFunc(members, func(a, b registry.Record) int {
		return cmp.Or(a.CreatedAt.Compare(b.CreatedAt), cmp.Compare(a.ID, b.ID))
	})
	children := map[string][]registry.Record{}
	for _, member := range members {
		children[member.ParentID] = append(children[member.ParentID], member)
	}
	return grow(rec, children), nil
}

func grow(rec registry.Record, children map[string][]registry.Record) Node {
	n := Node{Workspace: Workspace(rec), Children: []Node{}}
	for _, child := range children[rec.ID] {
		n.Children = append(n.Children, grow(child, children))
	}
	return n
}
