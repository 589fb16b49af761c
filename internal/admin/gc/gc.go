// Package gc deletes the objects that nothing refers to, and evicts entries of
// the process cache to keep the store within its cap.
//
// It lists the objects, marks those that workspaces pin, marks cache entries from the most
// recently used for as long as they fit, takes the others out of their indexes, and only
// then deletes what is unmarked. It may be killed at any point. Package inflight makes it
// safe beside writers.
package gc

import (
	"time"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/admin/inventory"
	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/cache/linked"
	"github.com/vrift/vrift/internal/store/home"
	"github.com/vrift/vrift/internal/store/inflight"
	"github.com/vrift/vrift/internal/store/usage"
)

// Options are the arguments of Run.
type Options struct {
	MaxSize int64 // the cap, in bytes
	DryRun  bool
	// Forget drops the pins of the workspaces that are out of reach.
	Forget bool
	// Without lists workspaces that a dry run takes for deleted.
	Without  []string
	Progress *ui.Meter
}

// Result is what Run did, or would do.
type Result struct {
	Freed   inventory.Tally `json:"freed"`   // abandoned temporary files count too
	Kept    inventory.Tally `json:"kept"`    // all that is left
	Pinned  inventory.Tally `json:"pinned"`  // the part that workspaces, trash and commits refer to
	Evicted int             `json:"evicted"` // cache entries
	MaxSize int64           `json:"max_size"`
	// Unreachable lists the workspaces that keep their pins unseen.
	Unreachable []string `json:"unreachable"`
	Warnings    []string `json:"warnings,omitempty"`
}

type collection struct {
	Options
	result     Result
	home       home.Home
	store      *cas.Store
	collector  *inflight.Collector
	objects    *inventory.Objects
	metWriters bool
}

// Run collects the store of h, after any collection that is under way.
func Run(h home.Home, o Options) (Result, error) {
	c, err := begin(h, o)
	if err != nil {
		return Result{}, err
	}
	defer c.collector.Close()
	err = c.run()
	return c.result, err
}

// storeOrphans brings under the cap the linked outputs that no checkout has any more.
func storeOrphans(h home.Home) {
	store, err := h.Store()
	if err != nil {
		return // begin tells of it
	}
	defer store.Release()
	if linked.In(h.Dir).Store(store, linked.Orphans) != nil {
		linked.In(h.Dir).Remove(linked.Orphans) // on a full disk they are better lost
	}
}

func begin(h home.Home, o Options) (c *collection, err error) {
	if !o.DryRun {
		storeOrphans(h)
	}
	c = &collection{Options: o, home: h, result: Result{MaxSize: o.MaxSize, Unreachable: []string{}}}
	if c.store, err = h.Store(); err == nil {
		c.collector, err = inflight.Collect(c.store.Root())
	}
	return c, err
}

func (c *collection) run() error {
	before := usage.Read(c.store.Root())
	err := c.mark()
	if err == nil {
		err = c.sweep()
	}
	if err == nil && !c.DryRun {
		c.removeSubjects()
		added := max(usage.Read(c.store.Root()).Added-before.Added, 0)
		if c.metWriters && c.result.Kept.Bytes > c.MaxSize {
			added = max(added, c.MaxSize/10) // what they held may go next time, so that stays due
		}
		usage.Reset(c.store.Root(), usage.Estimate{Collected: time.Now(), Left: c.result.Kept.Bytes, Added: added})
	}
	return err
}

func (c *collection) mark() (err error) {
	// Temporary files go first, since the rest works better with a little free space.
	if err := c.removeTemporaries(); err != nil {
		return err
	}
	if c.objects, err = inventory.List(c.store); err != nil {
		return err
	}
	c.result.Kept = c.objects.Total
	if err := c.markWorkspaces(); err != nil {
		return err
	}
	return c.markEntries()
}
