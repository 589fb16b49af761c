package cache

import (
	"fmt"
	"path"
	"slices"

	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/cache/runlog"
	"github.com/vrift/vrift/internal/vfs/observe"
)

// askImported replays the command from what `vrift cache import` has brought, if that
// has a valid entry within the bounds of a remote's. The entry is a local one afterwards.
func (j *job) askImported() *observe.Result {
	slots := j.index.Imported(j.key)
	if len(slots) == 0 || j.miss != nil && j.miss.Reason == runlog.ReplayFailed {
		return nil
	}
	today := j.newChecker()
	for _, slot := range slots {
		e := j.load(slot.Entry)
		if e == nil {
			continue
		}
		if err := j.confine(e); err != nil {
			j.note(fmt.Sprintf("warning: an imported entry for %s %v, and it was not used", path.Base(j.Path), err))
			continue
		}
		if first, differs := today.firstDifference(e); differs {
			if j.miss == nil {
				j.miss = &first.cause
				j.miss.Detail += " (against the imported entry)"
			}
			continue
		}
		if j.keyFile.Add(slot.Entry, j.damaged) != nil {
			return nil
		}
		result, _ := j.lookUp(slices.DeleteFunc(j.keyFile.Slots(), func(s entry.Slot) bool { return s.Entry != slot.Entry }))
		return result
	}
	return nil
}
