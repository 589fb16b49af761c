package gc

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/admin/inventory"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/fault"
	"github.com/vrift/vrift/internal/store/gcroots"
	"github.com/vrift/vrift/internal/store/inflight"
	"github.com/vrift/vrift/internal/vfs/stowed"
)

// A workspace that was deleted looks just like one that was moved, so its pins
// last this long after a collection first misses it.
const missingLimit = 30 * day

func (c *collection) markWorkspaces() error {
	all, err := inventory.Workspaces(c.home, c.store)
	for i := 0; err == nil && i < len(all); i++ {
		if !c.DryRun || !slices.Contains(c.Without, all[i].Path) {
			err = c.markWorkspace(all[i])
		}
	}
	c.result.Pinned = c.objects.Marked
	if n := len(c.objects.Unreadable); n > 0 {
		c.warn("the objects of %d pinned directories are missing or damaged; run `vrift fsck --repair`", n)
	}
	return err
}

func (c *collection) warn(format string, args ...any) {
	c.result.Warnings = append(c.result.Warnings, fmt.Sprintf(format, args...))
}

func (c *collection) markWorkspace(w *inventory.Workspace) error {
	if w.Reachable && !c.DryRun {
		if c.objects.Total.Bytes > c.MaxSize {
			dropFormerBuilds(w.Path, c.store)
		}
		// A note that cannot be rewritten only pins more than it must.
		note := stowed.Of(w.Path, c.store)
		if _ = note.Refresh(); c.Forget {
			_ = note.ForgetLost()
		}
	}
	size := w.Record.Size()
	var refs []inflight.Ref
	err := w.Roots(func(r inventory.Root) { refs = append(refs, r.Ref) })
	if err := c.objects.Mark(refs...); err != nil {
		return err
	}
	switch {
	case errcode.Of(err) == errcode.NewerFormat:
		return err
	case errors.Is(err, inventory.ErrUnreachable):
		if c.Forget || c.expired(w) {
			return c.remove(w, size)
		}
		if !w.Unfinished() && (size > 0 || w.Path == "") {
			c.result.Unreachable = append(c.result.Unreachable, w.Path)
		}
		return c.markRecord(w)
	case err != nil:
		c.warn("%s keeps all that it may refer to, since it cannot be read: %v", w.Path, err)
		return c.markRecord(w)
	case c.DryRun:
		return nil
	case len(refs) == 0 && w.Emptied():
		return c.remove(w, size)
	}
	removeLeftovers(w.Path)
	// If the record cannot be rewritten, it only pins more than it must.
	if known, _ := w.Record.Place(); fault.At("gc.pins") == nil && w.Record.Replace(size, refs) == nil && (!known.Is(w.Place) || known.Mount == "" || !known.Mounted()) {
		_ = w.Record.SetPlace(gcroots.Place{Path: w.Path, Device: w.Device})
	}
	return nil
}

func (c *collection) markRecord(w *inventory.Workspace) error {
	refs, err := w.Record.Refs()
	if err != nil {
		return err
	}
	// A record also names what the workspace dropped long ago, and that may be gone.
	unreadable := c.objects.Unreadable
	c.objects.Unreadable = map[cas.Digest]bool{}
	defer func() { c.objects.Unreadable = unreadable }()
	return c.objects.Mark(refs...)
}

func (c *collection) remove(w *inventory.Workspace, size int64) error {
	if c.DryRun {
		return nil
	}
	return w.Record.Remove(size)
}

// expired reports whether an unreachable workspace must be taken for deleted.
// Time counts only while its file system is there.
func (c *collection) expired(w *inventory.Workspace) bool {
	if w.Path == "" {
		return false
	}
	if w.Mount != "" && w.Mounted() && w.Marker != "" && w.Marker == gcroots.MarkerAt(w.Path) {
		// A copy has taken its place, as when a cache or a backup is unpacked. On
		// another mount, what is at its path may be another container's checkout.
		if r, _, err := gcroots.For(c.store, w.Path); err == nil && r != w.Record && r.Size() > 0 {
			return true
		}
	}
	place := w.Place
	if !w.Mounted() {
		place.Missing = time.Time{}
	} else if place.Missing.IsZero() {
		place.Missing = time.Now()
	}
	if place != w.Place && !c.DryRun {
		_ = w.Record.SetPlace(place)
	}
	limit := missingLimit
	if w.Unfinished() {
		limit = day
	}
	return !place.Missing.IsZero() && time.Since(place.Missing) > limit
}
