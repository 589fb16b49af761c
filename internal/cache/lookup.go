package cache

import (
	"context"
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/cache/runlog"
	"github.com/vrift/vrift/internal/vfs/observe"
)

// candidate is an entry with its place in the index.
type candidate struct {
	*entry.Entry
	slot entry.Slot
}

// replayOrClaim replays the command if it can. Otherwise it claims the right to
// record it, after waiting for any workspace that is recording the same.
func (j *job) replayOrClaim(ctx context.Context) *observe.Result {
	if j.refusal != nil {
		return nil
	}
	var err error
	if j.keyFile, err = j.index.KeyFile(j.key); err != nil {
		j.refusal = runlog.Because(runlog.StoreFailed, "%v", err)
		return nil
	}
	j.awaitStored(j.key)
	for waited := false; ; waited = true {
		slots := j.keyFile.Slots()
		result, variant := j.lookUp(slots)
		if j.edited = len(slots) > 0; result == nil && j.expected == nil && j.damaged.IsZero() && j.storeLinked() {
			slots = j.keyFile.Slots()
			result, variant = j.lookUp(slots)
		}
		if result != nil || j.expected != nil {
			return result
		}
		// An entry that came while we looked, or waited, is worth another look.
		claimed, atOnce := j.claim(ctx, variant)
		if !claimed || waited || atOnce && sameEntries(slots, j.keyFile.Slots()) {
			if result = j.askImported(); result != nil {
				return result
			}
			return j.askRemote(ctx)
		}
	}
}

func sameEntries(a, b []entry.Slot) bool {
	entries := map[cas.Digest]bool{}
	for _, s := range a {
		entries[s.Entry] = true
	}
	for _, s := range b {
		if !entries[s.Entry] {
			return false
		}
	}
	return true
}

// claim waits for the claim on a variant. It gives up, so that the command
// merely runs twice, when waiting might never end.
func (j *job) claim(ctx context.Context, variant uint32) (claimed, atOnce bool) {
	// Two instances of an unknown program may be waiting for each other.
	limit := 10 * time.Minute
	if !j.tool.WorksAlone {
		limit = 30 * time.Second
	}
	atOnce = true
	for pause := time.Millisecond; !j.keyFile.Claim(variant, j.PID); pause = min(2*pause, 20*time.Millisecond) {
		if j.stdin != nil && j.stdin.Open && !j.Terminal[0] || stopped(j.keyFile.Owner()) || time.Since(j.began) > limit {
			return false, false
		}
		select {
		case <-ctx.Done():
			return false, false
		case <-time.After(pause):
			atOnce = false
		}
	}
	return true, atOnce
}

// lookUp replays the first entry that is valid. If there is none it sets
// j.miss, and returns a number that is the same wherever the command misses in
// the same way: workspaces with different edits need not wait for each other.
func (j *job) lookUp(slots []entry.Slot) (*observe.Result, uint32) {
	if j.tool.Shares {
		j.sharing.Lock()
		defer j.sharing.Unlock()
	}
	j.miss = nil
	var latest *entry.Entry
	today := j.newChecker()
	for _, slot := range slots {
		e := j.load(slot.Entry)
		if e == nil {
			j.miss = runlog.Because(runlog.EntryDamaged, "its cache entry is missing or damaged")
			continue
		}
		if latest == nil {
			latest = e
		}
		if !today.fits(e) {
			continue
		}
		if j.opts.Verify {
			j.expected = &candidate{e, slot}
			return nil, 0
		}
		result, cause := j.replay(e)
		if result != nil {
			j.keyFile.Use(slot)
			j.offer(slot.Entry)
			return result, 0
		}
		j.miss, j.damaged = cause, slot.Entry
		return nil, 0
	}
	if latest == nil {
		return nil, 0
	}
	differences := slices.Collect(today.differences(latest))
	j.miss = summarize(differences)
	variant := cas.Sum(fmt.Append(nil, differences))
	return nil, binary.LittleEndian.Uint32(variant[:])
}
