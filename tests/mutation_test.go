package tests

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/txtar"

	"github.com/vrift/vrift/internal/cache/runlog"
	"github.com/vrift/vrift/tests/internal/sandbox"
)

var (
	mutations    = flag.Int("mutations", 20, "mutations of each project in TestMutations")
	mutationSeed = flag.Uint64("mutation-seed", 1, "seed of TestMutations")
)

// A project in testdata/mutation is a txtar archive. Its script `build` prints
// all that can be known of a build's result; it gets the argument "cached" or
// "plain". The archive's comment lists what may change, a line each:
//
//	NAME | VALUE | VALUE…
//
// NAME is a file or a $VARIABLE, with a "?" before it if it should make no
// difference. A value is a line of text, "-" for none, "-> TARGET" for a symlink, or
// "@ SECONDS MODE" for a time and a mode. There are few values, so that states recur
// and the cache has near misses to be wrong about. Every project also moves between
// two checkouts.
type knob struct {
	name   string
	idle   bool
	values []string
	chosen int
}

// TestMutations changes a project at random, and compares every cached build
// with one that vrift has no part in.
func TestMutations(t *testing.T) {
	for _, name := range []string{"c", "rust"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m := newMutator(t, "testdata/mutation/"+name+".txt")
			hits, misses, needless, failures := 0, 0, 0, 0
			seen := map[string]bool{}
			for step := range *mutations + 1 {
				change := "nothing"
				if step > 0 {
					change = m.mutate()
				}
				cached, plain := m.build("vrift", "run", "sh", "build", "cached"), m.build("sh", "build", "plain")
				if cached != plain {
					t.Fatalf("seed %d, step %d, after %s:\ncached:\n%s\nplain:\n%s", *mutationSeed, step, change, cached, plain)
				}
				if !strings.Contains(plain, "built") {
					failures++
				}
				run, err := runlog.Last(m.checkout())
				m.check(err)
				hits, misses = hits+run.Hits, misses+run.Misses
				for _, p := range run.MissesByCost() {
					if seen[m.state()] && p.Outcome == runlog.Miss {
						needless++
						t.Logf("step %d, after %s: %s: %s", step, change, p.Name(), p.Why())
					}
				}
				seen[m.state()] = true
			}
			t.Logf("%d mutations: %d hits, %d misses (%d in a state that was built before), %d failing builds",
				*mutations, hits, misses, needless, failures)
			if hits < *mutations/2 || failures > *mutations/2 {
				t.Error("too few hits or working builds to show anything")
			}
		})
	}
}

type mutator struct {
	*testing.T
	box   *sandbox.Sandbox
	rng   *rand.Rand
	knobs []*knob
}

func newMutator(t *testing.T, file string) *mutator {
	m := &mutator{T: t, box: sandbox.New(t), rng: rand.New(rand.NewPCG(*mutationSeed, 0))}
	archive, err := txtar.ParseFile(file)
	m.check(err)
	m.knobs = []*knob{{name: "$CHECKOUT", idle: true, values: []string{m.box.Work + "/first", m.box.Work + "/second/and-longer"}}}
	for _, dir := range m.knobs[0].values {
		m.check(errors.Join(os.MkdirAll(dir, 0o777), txtar.Write(archive, dir)))
	}
	for line := range strings.Lines(string(archive.Comment)) {
		if fields := strings.Split(strings.TrimSpace(line), " | "); len(fields) > 1 {
			name, idle := strings.CutPrefix(fields[0], "?")
			k := &knob{name: name, idle: idle, values: fields[1:]}
			m.knobs = append(m.knobs, k)
			m.apply(k)
		}
	}
	return m
}

func (m *mutator) check(err error) {
	m.Helper()
	if err != nil {
		m.Fatal(err)
	}
}

func (m *mutator) checkout() string { return m.knobs[0].values[m.knobs[0].chosen] }

// state identifies all that should make a difference.
func (m *mutator) state() (s string) {
	for _, k := range m.knobs {
		if !k.idle {
			s += k.values[k.chosen] + "\n"
		}
	}
	return s
}

// mutate turns one knob, and half the time turns it back to its first value.
func (m *mutator) mutate() string {
	turned := slices.DeleteFunc(slices.Clone(m.knobs), func(k *knob) bool { return k.chosen == 0 })
	k := m.knobs[m.rng.IntN(len(m.knobs))]
	if m.rng.IntN(5) == 0 {
		k = m.knobs[0]
		k.chosen ^= 1
	} else if m.rng.IntN(6) < len(turned) {
		k = turned[m.rng.IntN(len(turned))]
		k.chosen = 0
	} else {
		k.chosen = (k.chosen + 1 + m.rng.IntN(len(k.values)-1)) % len(k.values)
	}
	m.apply(k)
	return k.name + " = " + k.values[k.chosen]
}

func (m *mutator) apply(k *knob) {
	for _, dir := range m.knobs[0].values {
		if !strings.HasPrefix(k.name, "$") {
			m.set(filepath.Join(dir, k.name), k.values[k.chosen])
		}
	}
}

// set rewrites a file in place or anew, and sometimes keeps its time.
func (m *mutator) set(file, value string) {
	var seconds int64
	var mode os.FileMode
	if n, _ := fmt.Sscanf(value, "@ %d %o", &seconds, &mode); n == 2 {
		m.check(errors.Join(os.Chtimes(file, time.Time{}, time.Unix(seconds, 0)), os.Chmod(file, mode)))
		return
	}
	target, link := strings.CutPrefix(value, "-> ")
	old, err := os.Lstat(file)
	if err == nil && (link || value == "-" || !old.Mode().IsRegular() || m.rng.IntN(2) == 0) {
		m.check(os.Remove(file))
	}
	m.check(os.MkdirAll(filepath.Dir(file), 0o777))
	if link {
		m.check(os.Symlink(target, file))
	} else if value != "-" {
		m.check(os.WriteFile(file, []byte(value+"\n"), 0o666))
		if err == nil && m.rng.IntN(2) == 0 {
			m.check(os.Chtimes(file, time.Time{}, old.ModTime()))
		}
	}
}

func (m *mutator) build(argv ...string) string {
	cmd := m.box.Command(argv[0], argv[1:]...)
	cmd.Dir = m.checkout()
	for _, k := range m.knobs[1:] {
		if name, ok := strings.CutPrefix(k.name, "$"); ok && k.values[k.chosen] != "-" {
			cmd.Env = append(cmd.Env, name+"="+k.values[k.chosen])
		}
	}
	out, err := cmd.CombinedOutput()
	lines := slices.DeleteFunc(strings.Split(string(out), "\n"), func(line string) bool { return strings.HasPrefix(line, "vrift: init") })
	return fmt.Sprintln(strings.Join(lines, "\n"), err)
}
