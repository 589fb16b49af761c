package gc

import (
	"errors"

	"github.com/vrift/vrift/internal/admin/inventory"
	"github.com/vrift/vrift/internal/base/atomicfile"
	"github.com/vrift/vrift/internal/base/fault"
	"github.com/vrift/vrift/internal/store/inflight"
)

// cacheShare is the part of the cap that the cache has however much is pinned,
// so that large workspaces do not switch it off.
const cacheShare = 10

// markEntries keeps the most recently used entries that fit, and evicts the rest.
// An entry costs only those of its objects that nothing before it has kept.
func (c *collection) markEntries() error {
	entries, err := inventory.Entries(c.home)
	if err != nil {
		return err
	}
	budget := max(c.MaxSize-c.result.Pinned.Bytes, c.MaxSize/cacheShare)
	room, full := budget, false
	for _, e := range entries {
		if !e.Object.IsZero() && !full {
			refs, cost, ok := c.weigh(e)
			if ok && cost <= room {
				room -= cost
				if err := c.objects.Mark(refs...); err != nil {
					return err
				}
				continue
			}
			full = ok && cost <= budget // an entry too large ever to fit does not evict the older ones
		}
		if err := c.evict(e); err != nil {
			return err
		}
	}
	// No power cut may bring an entry back without its objects.
	if c.result.Evicted > 0 && !c.DryRun {
		for _, h := range c.home.Sharing() {
			err = errors.Join(err, atomicfile.SyncFileSystem(h.Dir))
		}
	}
	return err
}

func (c *collection) weigh(e inventory.Entry) (refs []inflight.Ref, cost int64, ok bool) {
	files, ok := e.Outputs(c.store)
	refs = append(refs, inflight.Ref{Digest: e.Object})
	for _, f := range files {
		refs = append(refs, inflight.Ref{Digest: f.Digest})
	}
	counted := map[*inventory.Object]bool{}
	for _, ref := range refs {
		if o := c.objects.Find(ref.Digest); o != nil && !c.objects.IsMarked(o) && !counted[o] {
			counted[o], cost = true, cost+o.Size
		}
	}
	return refs, cost, ok
}

func (c *collection) evict(e inventory.Entry) error {
	if !e.Object.IsZero() {
		c.result.Evicted++
	}
	if c.DryRun {
		return nil
	}
	if err := fault.At("gc.evict"); err != nil {
		return err
	}
	return e.Evict()
}
