package workspace

import (
	"github.com/vrift/vrift/internal/store/gcroots"
	"github.com/vrift/vrift/internal/vfs/runclient"
)

// GCOptions are the arguments of GC.
type GCOptions struct {
	DryRun bool `json:"dry_run"` // report, and change nothing

	// ShowProgress counts files on standard error, if that is a terminal.
	ShowProgress bool `json:"-"`
}

// Collection is the result of GC.
type Collection struct {
	Deleted []string    `json:"deleted"` // directories: the trash, and what interrupted creates and exports left
	Pruned  []Workspace `json:"pruned"`  // forgotten, because their directories no longer exist
	// InUse lists the directories of the trash that stay, because a run is going in them.
	InUse []string `json:"in_use,omitempty"`
}

// GC empties the trash for good, apart from what a run still uses. It forgets
// the workspaces that were deleted by other means, except those with a
// descendant that still exists, and those whose file system is not mounted.
// After an error, the result still lists what was done.
func (m *Manager) GC(o GCOptions) (Collection, error) {
	defer runclient.Leave()()
	store, err := m.home.Store()
	if err != nil {
		return Collection{}, err
	}
	defer store.Release()
	meter := meterIf(o.ShowProgress, "deleting")
	defer meter.Stop()
	c, err := m.registry.Collect(o.DryRun, meter, gcroots.Unplugged(store), func(dir string) {
		_ = gcroots.Drop(store, dir) // or else they expire
	})
	pruned, err := published(c.Pruned, err)
	return Collection{Deleted: append([]string{}, c.Deleted...), Pruned: pruned, InUse: c.InUse}, err
}
