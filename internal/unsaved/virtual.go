package unsaved

import (
	"io/fs"
	"path"
	"slices"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/cargo"
	"github.com/vrift/vrift/internal/registry"
	"github.com/vrift/vrift/internal/resolve"
	"github.com/vrift/vrift/internal/tree"
	"github.com/vrift/vrift/internal/volume"
	"github.com/vrift/vrift/manifest"
)

// virtualChanges lists the virtual files that were written in fork, and that
// survivor does not have. Bindings count only if withBindings is set.
func virtualChanges(store *cas.Store, fork registry.Record, survivor string, withBindings bool) (files []string, err error) {
	own, err := snapshot(store, fork.Path, withBindings)
	if err != nil || own == (volume.Snapshot{}) {
		return nil, err
	}
	kept, _ := snapshot(store, survivor, withBindings) // what cannot be read preserves nothing
	since := fork.CreatedAt.Add(-clockSlack).UnixNano()
	compare := func(prefix string, own, kept tree.Entry) error {
		other := tree.NewDraft(store, kept)
		return tree.Walk(store, own, func(rel string, e tree.Entry) error {
			name := path.Join(prefix, rel)
			if twin, ok := other.Get(rel); name == cargo.Root || ok && twin.Digest == e.Digest && twin.Target == e.Target {
				return fs.SkipDir
			}
			if !e.IsDir() && e.Mtime > since {
				files = append(files, name)
			}
			return nil
		})
	}
	if err = compare(resolve.VirtualRoot, own.Virtual, kept.Virtual); err == nil && withBindings {
		err = compare("", own.Bound, kept.Bound)
	}
	return files, err
}

// snapshot is zero for a volume with nothing of interest, whose shadow it would
// be a waste to store.
func snapshot(store *cas.Store, root string, withBindings bool) (volume.Snapshot, error) {
	vol, err := volume.Open(root, store)
	if err != nil {
		return volume.Snapshot{}, err
	}
	defer vol.Close()
	interesting := withBindings
	err = vol.Do(func(tx *volume.Tx) error {
		top := manifest.ID(volume.Virtual)
		err := tx.Load(top)
		interesting = interesting || slices.ContainsFunc(tx.Children(top), func(l manifest.Link) bool { return l.Name != path.Base(cargo.Root) })
		return err
	})
	if err != nil || !interesting {
		return volume.Snapshot{}, err
	}
	return vol.Snapshot()
}
