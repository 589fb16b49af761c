package agent

import (
	"testing"
	"time"
)

func TestBudget(t *testing.T) {
	for name, c := range map[string]struct {
		jobs, rounds        int
		waited, saved, want time.Duration
	}{
		"a long cold build on a healthy remote": {2, 5000, 30 * time.Millisecond, 0, 0},
		"slow misses, one at a time":            {1, 3, time.Second + fairWait, 0, 3 * time.Second},
		"slow misses, many at once":             {64, 3, time.Second + fairWait, 0, 3 * time.Second},
		"slow hits that pay":                    {2, 100, time.Second, 2 * time.Second, -maxCredit},
	} {
		var b budget
		for range c.rounds {
			for range c.jobs {
				b.enter()
			}
			for range c.jobs {
				b.leave(c.waited)
				b.earn(c.saved)
			}
		}
		if b.lost() != c.want {
			t.Errorf("%s: lost %v, want %v", name, b.lost(), c.want)
		}
	}
}
