package differential

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// A trial takes the same steps on a fresh pair of trees.
type trial struct {
	bed     *testbed
	ref     *reference
	subject *side
	comparer
	taken []step
}

func (t *trial) stop() {
	t.ref.stop()
	t.subject.stop()
}

var observers = strings.Fields("access realpath flags fsync connect exec")

// take takes a step, if it is admitted, and describes any difference.
func (t *trial) take(s step) string {
	t.taken = append(t.taken, s)
	switch s.name() {
	case tick:
		t.tick()
	case promote, restart, kill:
		return t.disturb(s)
	default:
		answer, difference := "", ""
		for _, admitted := range t.ref.admit(s) {
			if answer, difference = t.both(admitted); difference != "" {
				return difference
			}
		}
		t.taken[len(t.taken)-1].idle = !strings.HasPrefix(answer, "ok=") && s.name() != "poke" || slices.Contains(observers, s.name())
		for _, id := range t.ref.renumbered {
			delete(t.subjectID, id)
			t.moved[id] = true
		}
	}
	return ""
}

func (t *trial) both(s step) (subject, difference string) {
	real, subject := t.ref.do(s), t.subject.do(s)
	if *verbose {
		t.bed.t.Logf("%s -> %.300s", s, subject)
	}
	// A file's name with a slash is one error, and a move along one branch of the tree
	// is another. Kernels differ in which they report first.
	if s.name() == "rename" && subject == "ENOTDIR" && (real == "ENOTEMPTY" || real == "EINVAL") && strings.Contains(s.String(), "/ ") {
		real = subject
	}
	return subject, t.compare(real, subject)
}

// disturb has vrift work on the tree, which must change nothing: not a
// nanosecond, and not an inode number.
func (t *trial) disturb(s step) string {
	dump := newStep(s.process, "dump $V")
	before, difference := t.both(dump)
	if difference != "" {
		return difference
	}
	t.tick()
	if err := t.bed.disturb(s.name()); err != nil {
		return err.Error()
	}
	after, difference := t.both(dump)
	if difference != "" {
		return difference
	}
	return firstDifference("before", before, "after", after)
}

var closingSteps = []step{newStep(0, "dump $V"), newStep(1, "dump $P")}

// run takes steps until one shows a difference. It returns those taken.
func (b *testbed) run(steps func(*trial) (step, bool)) (taken []step, difference string) {
	t, err := b.newTrial()
	if err != nil {
		return nil, err.Error()
	}
	defer t.stop()
	for s, ok := steps(t); ok; s, ok = steps(t) {
		if difference := t.take(s); difference != "" {
			return t.taken, difference
		}
	}
	for _, s := range closingSteps {
		if difference := t.take(s); difference != "" {
			return t.taken, difference
		}
	}
	return t.taken, ""
}

func (b *testbed) replay(script []step) ([]step, string) {
	return b.run(func(t *trial) (step, bool) {
		if len(t.taken) == len(script) {
			return step{}, false
		}
		return script[len(t.taken)], true
	})
}

func (b *testbed) explore(seed uint64, length int) ([]step, string) {
	var g *generator
	return b.run(func(t *trial) (step, bool) {
		if g == nil {
			g = newGenerator(seed, t.ref)
		}
		return g.next(), len(t.taken) < length
	})
}

// shrink removes ever smaller runs of steps, as long as a difference remains.
func (b *testbed) shrink(script []step, difference string) ([]step, string) {
	deadline := time.Now().Add(*shrinkTime)
	last := len(script) - 1
	busy := slices.DeleteFunc(slices.Clone(script[:max(last, 0)]), func(s step) bool { return s.idle })
	if taken, d := b.replay(append(busy, script[max(last, 0):]...)); d != "" && *shrinkTime > 0 {
		script, difference = taken, d
	}
	for size := (len(script) + 1) / 2; size > 0; size /= 2 {
		for end := len(script) - 1; end > 0 && time.Now().Before(deadline); end -= size {
			shorter := slices.Delete(slices.Clone(script), max(end-size, 0), end)
			if taken, d := b.replay(shorter); d != "" && len(taken) > 0 && len(taken) < len(script) {
				script, difference = taken, d
				end = min(end, len(script)-1+size)
			}
		}
	}
	return script, difference
}

func describe(script []step, difference string) string {
	var text strings.Builder
	for _, s := range script {
		fmt.Fprintln(&text, s)
	}
	return text.String() + difference
}
