package differential

import (
	"fmt"
	"regexp"
	"sort"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// A comparer tells whether two answers mean the same. Inode numbers are
// compared as identities, and times that the clock gave by the tick they fell in.
type comparer struct {
	ticks     []time.Time
	subjectID map[string]string // by the reference's
	moved     map[string]bool   // have crossed between plain and virtual, which may change a ctime
}

// tick returns once every later time stamp is sure to be after every earlier one.
func (c *comparer) tick() {
	now := time.Now()
	c.ticks = append(c.ticks, now)
	var coarse unix.Timespec
	for unix.ClockGettime(unix.CLOCK_REALTIME_COARSE, &coarse) == nil && coarse.Nano() <= now.UnixNano() {
		time.Sleep(500 * time.Microsecond)
	}
}

var (
	stamp    = regexp.MustCompile(`([mc]time)=(\d+)\.(\d+)`)
	identity = regexp.MustCompile(`id=\d+:\d+`)
	removed  = regexp.MustCompile(`path=\S*%20\(deleted\)`) // its last name is not kept
)

// lastChosenTime is later than any time that a step sets.
const lastChosenTime = 1_500_000_000

func (c *comparer) normalize(answer string, realIDs []string) string {
	file := -1
	answer = stamp.ReplaceAllStringFunc(answer, func(field string) string {
		parts := stamp.FindStringSubmatch(field)
		seconds, _ := strconv.ParseInt(parts[2], 10, 64)
		nanoseconds, _ := strconv.ParseInt(parts[3], 10, 64)
		if parts[1] == "mtime" {
			if file++; seconds < lastChosenTime {
				return field
			}
		} else if file < len(realIDs) && c.moved[realIDs[file]] {
			return ""
		}
		t := time.Unix(seconds, nanoseconds)
		return fmt.Sprintf("%s=tick%d", parts[1], sort.Search(len(c.ticks), func(i int) bool { return !t.After(c.ticks[i]) }))
	})
	answer = removed.ReplaceAllString(answer, "path=(deleted)")
	seen := map[string]string{}
	return identity.ReplaceAllStringFunc(answer, func(id string) string {
		if seen[id] == "" {
			seen[id] = fmt.Sprint("id=#", len(seen))
		}
		return seen[id]
	})
}

// compare describes the first difference, or returns "".
func (c *comparer) compare(real, subject string) string {
	realIDs, ids := identity.FindAllString(real, -1), identity.FindAllString(subject, -1)
	if difference := firstDifference("real", c.normalize(real, realIDs), "vrift", c.normalize(subject, realIDs)); difference != "" {
		return difference
	}
	for i, id := range realIDs {
		if known, ok := c.subjectID[id]; ok && known != ids[i] {
			return fmt.Sprintf("a file's identity changed from %s to %s", known, ids[i])
		}
		c.subjectID[id] = ids[i]
	}
	return ""
}

// firstDifference shows the first entries in which two answers differ.
func firstDifference(labelA, a, labelB, b string) string {
	for a != b {
		entryA, restA, _ := strings.Cut(a, ";")
		entryB, restB, _ := strings.Cut(b, ";")
		if entryA != entryB {
			return fmt.Sprintf("%6s: %s\n%6s: %s", labelA, entryA, labelB, entryB)
		}
		a, b = restA, restB
	}
	return ""
}
