package stats

import (
	"maps"
	"slices"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/admin/inventory"
	"github.com/vrift/vrift/internal/store/home"
	"github.com/vrift/vrift/internal/store/tree"
)

// Project is what a source root, its forks, its trash and its commits keep in the store.
type Project struct {
	Path       string `json:"path"`
	Workspaces int    `json:"workspaces"`
	Commits    int    `json:"commits"`
	// LogicalBytes is what their stored files would take as plain copies.
	LogicalBytes int64 `json:"logical_bytes"`
	// PhysicalBytes counts each object once, even if other projects share it.
	PhysicalBytes int64 `json:"physical_bytes"`
}

// measure fills in the store's figures and the projects.
func (s *Stats) measure(h home.Home, store *cas.Store) error {
	objects, err := inventory.List(store)
	if err != nil {
		return err
	}
	all, err := inventory.Workspaces(h, store)
	if err != nil {
		return err
	}
	members := map[string][]*inventory.Workspace{}
	for _, w := range all {
		if w.Reachable {
			members[w.Project] = append(members[w.Project], w)
		}
	}
	s.Store.Objects, s.Store.Bytes, s.Projects = objects.Total.Objects, objects.Total.Bytes, []Project{}
	sizes := treeSizes{store, map[cas.Digest]int64{}}
	for _, path := range slices.Sorted(maps.Keys(members)) {
		p, err := measureProject(objects, sizes, members[path])
		if err != nil {
			return err
		}
		p.Path = path
		s.Projects, s.Store.LogicalBytes = append(s.Projects, p), s.Store.LogicalBytes+p.LogicalBytes
	}
	for o := range objects.All() {
		if objects.WasMarked(o) {
			s.Store.PhysicalBytes += o.Size
		}
	}
	return nil
}

func measureProject(objects *inventory.Objects, sizes treeSizes, members []*inventory.Workspace) (Project, error) {
	objects.Unmark()
	p, commits := Project{Workspaces: len(members)}, map[string]bool{}
	for _, w := range members {
		var roots []inventory.Root
		_ = w.Roots(func(r inventory.Root) { roots = append(roots, r) }) // fsck reports what cannot be read
		for _, r := range roots {
			if err := objects.Mark(r.Ref); err != nil {
				return p, err
			}
			switch {
			case r.Kind == inventory.Commit:
				commits[r.Commit] = true
				p.LogicalBytes += sizes.of(r.Digest)
			case r.Kind == inventory.Content && r.Tree:
				p.LogicalBytes += sizes.of(r.Digest)
			case r.Kind == inventory.Content:
				p.LogicalBytes += r.Size
			}
		}
	}
	p.Commits, p.PhysicalBytes = len(commits), objects.Marked.Bytes
	return p, nil
}

// treeSizes remembers the bytes of all files below each directory.
type treeSizes struct {
	store *cas.Store
	known map[cas.Digest]int64
}

func (t treeSizes) of(d cas.Digest) int64 {
	size, ok := t.known[d]
	if ok {
		return size
	}
	entries, _ := tree.Read(t.store, d)
	for _, e := range entries {
		if e.IsDir() {
			size += t.of(e.Digest)
		} else {
			size += e.Size
		}
	}
	t.known[d] = size
	return size
}
