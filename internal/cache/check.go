package cache

import (
	"fmt"
	"iter"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/cache/runlog"
)

// checker compares the entries of one key with today.
type checker struct {
	*job
	conditions map[string]entry.Condition // today's, as far as asked for
	suspect    string                     // the input that the last entry failed on
}

func (j *job) newChecker() *checker {
	return &checker{job: j, conditions: map[string]entry.Condition{}}
}

// difference is one way in which today differs from an entry.
type difference struct {
	cause runlog.Cause
	now   any
}

// fits reports whether e may be replayed. The entries of a file that is being
// edited all fail on that file, so it is tried first.
func (c *checker) fits(e *entry.Entry) bool {
	if i := slices.IndexFunc(e.Inputs, func(in entry.Input) bool { return in.Path == c.suspect }); i >= 0 {
		if _, same := c.prober.Check(&e.Inputs[i]); !same {
			return false
		}
	}
	_, differs := c.firstDifference(e)
	return !differs
}

func (c *checker) firstDifference(e *entry.Entry) (difference, bool) {
	for d := range c.differences(e) {
		return d, true
	}
	return difference{}, false
}

// differences yields what keeps e from being replayed.
func (c *checker) differences(e *entry.Entry) iter.Seq[difference] {
	return func(yield func(difference) bool) {
		for _, then := range e.Conditions {
			now, known := c.conditions[then.Name]
			if !known {
				now = c.condition(then.Name)
				c.conditions[then.Name] = now
			}
			if now != then && !yield(difference{c.describeCondition(e, then.Name), now.Hash}) {
				return
			}
		}
		// Below a directory that has changed, paths are not canonical any more.
		below := "\x00"
		for _, in := range e.Inputs {
			if strings.HasPrefix(in.Path, below) {
				continue
			}
			now, same := c.prober.Check(&in)
			if same {
				continue
			}
			if c.suspect = in.Path; !yield(difference{describeInput(in, now), now}) {
				return
			}
			if now.Mode&unix.S_IFMT != unix.S_IFDIR {
				below = in.Path + "/"
			}
		}
	}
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
