package cache

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/vfs/observe"
)

// Test programs are cached on the terms of Go's test cache: only on request, only if
// they pass, and the output says so. A test may depend on the date or on chance
// without any sign of it, so a pass also expires.
const passLifetime = 24 * time.Hour

// expiry returns the name of the condition with which a pass expires.
func expiry() string { return onTime + strconv.FormatInt(time.Now().Add(passLifetime).Unix(), 10) }

// inTime is the value of such a condition.
func inTime(condition string) bool {
	end, _ := strconv.ParseInt(strings.TrimPrefix(condition, onTime), 10, 64)
	left := time.Until(time.Unix(end, 0))
	return left > 0 && left <= passLifetime
}

// markReplayed returns what a replayed test prints.
func (j *job) markReplayed(e *entry.Entry) *observe.Result {
	j.replayedTests.Add(1)
	stream := uint8(2)
	if j.Merged {
		stream = 1
	}
	mark := observe.Chunk{Stream: stream, Data: fmt.Appendf(nil, "vrift: (cached) %s\n", j.subject)}
	return &observe.Result{Status: e.Result.Status, Output: append(slices.Clip(e.Result.Output), mark)}
}

// noteReplayedTests says so once more, since some test runners hide a pass's output.
func (c *Cache) noteReplayedTests() {
	if n := c.replayedTests.Swap(0); n > 0 {
		c.note(ui.Count(int(n), "test program", "test programs") + " did not run, having passed with the same inputs in the last day")
	}
}
