package proccache

import (
	"context"
	"encoding/binary"
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/observe"
	"github.com/vrift/vrift/internal/proccache/entry"
	"github.com/vrift/vrift/internal/runlog"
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
	if j.shelf, err = j.index.Shelf(j.key); err != nil {
		j.refusal = runlog.Because(runlog.StoreFailed, "%v", err)
		return nil
	}
	j.awaitStored(j.key)
	for waited := false; ; waited = true {
		slots := j.shelf.Slots()
		result, variant := j.lookUp(slots)
		if result != nil || j.expected != nil {
			return result
		}
		// An entry that came while we looked, or waited, is worth another look.
		if !j.claim(ctx, variant) || waited || sameEntries(slots, j.shelf.Slots()) {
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
func (j *job) claim(ctx context.Context, variant uint32) bool {
	// Two instances of an unknown program may be waiting for each other.
	limit := 10 * time.Minute
	if !j.tool.Known() {
		limit = 30 * time.Second
	}
	for pause := time.Millisecond; !j.shelf.Claim(variant, j.PID); pause = min(2*pause, 20*time.Millisecond) {
		if j.stdin != nil && j.stdin.Open && !j.Terminal[0] || stopped(j.shelf.Owner()) || time.Since(j.began) > limit {
			return false
		}
		select {
		case <-ctx.Done():
			return false
		case <-time.After(pause):
		}
	}
	return true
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
	for _, slot := range slots {
		e := j.load(slot)
		if e == nil {
			j.miss = runlog.Because(runlog.EntryDamaged, "its cache entry is missing or damaged")
			continue
		}
		if latest == nil {
			latest = e
		}
		if len(j.differences(e, true)) > 0 {
			continue
		}
		if j.opts.Verify {
			j.expected = &candidate{e, slot}
			return nil, 0
		}
		result, cause := j.replay(e)
		if result != nil {
			j.shelf.Use(slot)
			j.offer(slot.Entry)
			return result, 0
		}
		j.miss, j.damaged = cause, slot.Entry
		return nil, 0
	}
	if latest == nil {
		return nil, 0
	}
	differences := j.differences(latest, false)
	j.miss = summarize(differences)
	variant := cas.Sum(fmt.Append(nil, differences))
	return nil, binary.LittleEndian.Uint32(variant[:])
}

func (j *job) load(slot entry.Slot) *entry.Entry {
	data, err := j.opts.Store.ReadAll(slot.Entry)
	if err != nil {
		return nil
	}
	e := entry.Decode(data)
	if e == nil || e.Key != j.key || len(e.Aliases) != len(j.aliases) {
		return nil
	}
	return e
}

// difference is one way in which today differs from an entry.
type difference struct {
	cause runlog.Cause
	now   any
}

// differences returns what keeps e from being replayed: all of it, or only the
// first.
func (j *job) differences(e *entry.Entry, first bool) []difference {
	var found []difference
	for _, c := range e.Conditions {
		if now := j.condition(c.Name); now != c {
			if found = append(found, difference{describeCondition(c.Name), now.Hash}); first {
				return found
			}
		}
	}
	// Below a directory that has changed, paths are not canonical any more.
	const nothing = "\x00"
	below := nothing
	for i := range e.Inputs {
		in := e.Inputs[i]
		in.Path = translate(in.Path, e.Aliases, j.aliases)
		if len(in.Path) > len(below) && in.Path[:len(below)] == below {
			continue
		}
		now, same := j.prober.Check(&in)
		if same {
			continue
		}
		if found = append(found, difference{describeInput(in, now), now}); first {
			break
		}
		if now.Mode&unix.S_IFMT != unix.S_IFDIR {
			below = in.Path + "/"
		}
	}
	return found
}

func describeInput(in entry.Input, now entry.Answer) runlog.Cause {
	format := "%s changed"
	switch {
	case in.Facets&entry.Overwritten != 0:
		format = "%s cannot simply be replaced"
	case in.Errno == unix.ENOENT:
		format = "%s appeared"
	case now.Errno == unix.ENOENT:
		format = "%s is gone"
	case now.Errno != in.Errno || now.Mode&unix.S_IFMT != in.Mode&unix.S_IFMT || now.Size != in.Size:
	case now.Mode != in.Mode:
		format = "the mode of %s changed"
	case now.Mode&unix.S_IFMT == unix.S_IFDIR:
		format = "the listing of %s changed"
	case now.Mtime != in.Mtime && now.Digest == in.Digest:
		format = "the time of %s changed"
	}
	return *runlog.Because(runlog.InputChanged, format, in.Path)
}

// summarize names the first few differences.
func summarize(differences []difference) *runlog.Cause {
	causes := make([]runlog.Cause, len(differences))
	for i, d := range differences {
		causes[i] = d.cause
	}
	if len(causes) == 0 {
		return runlog.Because(runlog.InputChanged, "an input changed while it was checked")
	}
	return joinCauses(causes)
}

func joinCauses(causes []runlog.Cause) *runlog.Cause {
	const named = 3
	joined := causes[0]
	for _, c := range causes[1:min(len(causes), named)] {
		joined.Detail += ", " + c.Detail
	}
	if len(causes) > named {
		joined.Detail += fmt.Sprintf(", and %d more", len(causes)-named)
	}
	return &joined
}
