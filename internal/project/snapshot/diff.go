package snapshot

import (
	"errors"

	"github.com/vrift/vrift/cas"
)

// Kind says what happened to a path.
type Kind string

// The kinds of changes.
const (
	Added    Kind = "added"
	Modified Kind = "modified" // in content, type or permissions
	Deleted  Kind = "deleted"
	Renamed  Kind = "renamed" // with the same content
)

// Change is one difference between two trees. A directory is a change only if
// it is empty or has other permissions, and its Path then ends in a slash.
type Change struct {
	Kind Kind   `json:"kind"`
	Path string `json:"path"`
	From string `json:"from,omitempty"` // the former path of what was renamed

	Old, New *Node `json:"-"`
}

// Diff returns the changes from one tree to another, in the order of their
// paths, workspace files first. Modification times make no difference.
func Diff(from, to *Tree) ([]Change, error) {
	changes := []Change{}
	err := compareTrees(from, to, func(c Change) error {
		changes = append(changes, c)
		return nil
	})
	return pairRenames(changes), err
}

// Differs reports whether Diff would find anything.
func Differs(from, to *Tree) (bool, error) {
	return found(compareTrees(from, to, stopAtFirst))
}

var errFound = errors.New("found a change")

func stopAtFirst(Change) error { return errFound }

func found(err error) (bool, error) {
	if errors.Is(err, errFound) {
		return true, nil
	}
	return false, err
}

func compareTrees(from, to *Tree, visit func(Change) error) error {
	if err := compareChildren(to.store, "", from.Files, to.Files, visit); err != nil {
		return err
	}
	return compareChildren(to.store, VirtualRoot, from.Virtual, to.Virtual, visit)
}

func compareChildren(store *cas.Store, path string, a, b *Node, visit func(Change) error) error {
	if a.isDir() && b.isDir() && a.Digest == b.Digest && !a.Digest.IsZero() {
		return nil
	}
	if err := checkDepth(path); err != nil {
		return err
	}
	rows, err := zip(store, a, b)
	if err != nil {
		return err
	}
	for name, row := range rows {
		if sameLeaf(row[0], row[1]) {
			continue
		}
		if err := compare(store, join(path, name), row[0], row[1], visit); err != nil {
			return err
		}
	}
	return nil
}

func sameLeaf(a, b *Node) bool {
	return a != nil && b != nil && !a.IsDir() && a.Mode == b.Mode && a.Digest == b.Digest && a.Target == b.Target
}

func compare(store *cas.Store, path string, a, b *Node, visit func(Change) error) error {
	if a == nil && b == nil || sameLeaf(a, b) {
		return nil
	}
	if a != nil && b != nil && a.IsDir() != b.IsDir() {
		if err := compare(store, path, a, nil, visit); err != nil {
			return err
		}
		a = nil
	}
	change := Change{Kind: Modified, Path: path, Old: a, New: b}
	if a == nil {
		change.Kind = Added
	} else if b == nil {
		change.Kind = Deleted
	}
	if !a.isDir() && !b.isDir() {
		return visit(change)
	}
	if err := compareChildren(store, path, a, b, visit); err != nil {
		return err
	}
	if a == nil && len(b.children) == 0 || b == nil && len(a.children) == 0 || change.Kind == Modified && a.Mode != b.Mode {
		change.Path += "/"
		return visit(change)
	}
	return nil
}

// pairRenames merges each added file with a deleted one of the same content.
func pairRenames(changes []Change) []Change {
	deleted := map[cas.Digest][]int{}
	for i, c := range changes {
		if c.Kind == Deleted && c.Old.IsRegular() && c.Old.Size > 0 {
			deleted[c.Old.Digest] = append(deleted[c.Old.Digest], i)
		}
	}
	paired := map[int]bool{}
	for i, c := range changes {
		if c.Kind != Added || !c.New.IsRegular() {
			continue
		}
		if sources := deleted[c.New.Digest]; len(sources) > 0 {
			source := changes[sources[0]]
			changes[i] = Change{Kind: Renamed, Path: c.Path, From: source.Path, Old: source.Old, New: c.New}
			paired[sources[0]], deleted[c.New.Digest] = true, sources[1:]
		}
	}
	kept := changes[:0]
	for i, c := range changes {
		if !paired[i] {
			kept = append(kept, c)
		}
	}
	return kept
}
