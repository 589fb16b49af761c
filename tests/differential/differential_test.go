// Package differential tries to tell a virtual tree from a real one. It takes
// the same random file operations on both, promotes files and restarts the
// daemon in between, and compares every result.
//
// A failure prints a shrunk script. Save it as testdata/NAME.steps, where it
// stays as a regression test. To search longer:
//
//	go test ./tests/differential -run Random -seed 100 -seeds 20 -steps 2000
package differential

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vrift/vrift/tests/internal/sandbox"
)

var (
	firstSeed  = flag.Uint64("seed", 1, "the first seed")
	seeds      = flag.Uint64("seeds", 1, "scripts for each combination")
	steps      = flag.Int("steps", 400, "steps in a script")
	shrinkTime = flag.Duration("shrink", 20*time.Second, "time to spend on shrinking a failure")
	verbose    = flag.Bool("answers", false, "log every step and its answer")
)

// A road is a way from a program to the kernel.
type road struct{ name, flag string }

var roads = []road{{"libc", "-DVIA_WRAPPERS"}, {"syscall", "-DVIA_SYSCALL"}, {"raw", "-DVIA_RAW"}, {"static", "-static"}}

// interpreters is the directory of the built interpreters, one for each road.
var interpreters string

func TestMain(m *testing.M) {
	var err error
	if interpreters, err = os.MkdirTemp("", "vrift-test-"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(interpreters)
	if err := os.Chmod(interpreters, 0o755); err != nil {
		panic(err)
	}
	m.Run()
}

var compiling sync.Mutex

func (r road) interpreter(t *testing.T) string {
	compiling.Lock()
	defer compiling.Unlock()
	path := filepath.Join(interpreters, r.name)
	if _, err := os.Stat(path); err != nil {
		sources, _ := filepath.Glob("interp/*.c")
		if err := sandbox.CompileC(path, append(sources, r.flag)...); err != nil {
			t.Fatal(err)
		}
	}
	return path
}

// forEach runs test in each layout, on each road, as root and as an ordinary
// user. The second process takes the next road, so that each sees another's work.
func forEach(t *testing.T, layouts []layout, roads []road, test func(t *testing.T, b *testbed, index uint64)) {
	index := uint64(0)
	for _, l := range layouts {
		for i, r := range roads {
			for _, user := range []string{"root", "user"} {
				own := index
				index++
				t.Run(fmt.Sprintf("%s/%s/%s", l.name, r.name, user), func(t *testing.T) {
					if user == "root" && os.Geteuid() != 0 {
						t.Skip("the tests do not run as root")
					}
					t.Parallel()
					pair := [processes]string{r.interpreter(t), roads[(i+1)%len(roads)].interpreter(t)}
					test(t, newTestbed(t, l, user == "user", pair), own)
				})
			}
		}
	}
}

func search(t *testing.T, b *testbed, index uint64) {
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		if script, difference := b.explore(seed<<8|index, *steps); difference != "" {
			t.Errorf("seed %d, step %d:\n%s", seed, len(script), describe(b.shrink(script, difference)))
			return
		}
	}
}

// Two real trees must compare equal, or no other test here means anything.
func TestControl(t *testing.T) {
	forEach(t, []layout{control}, []road{roads[0], roads[2]}, search)
}

func TestDifferenceIsFoundAndShrunk(t *testing.T) {
	b := newTestbed(t, control, false, [processes]string{roads[0].interpreter(t), roads[0].interpreter(t)})
	b.layout.run = []string{"sh", "-c", `umask 077; exec "$0"`}
	script, difference := b.shrink(b.explore(1, 400))
	if len(script) > 3 || !strings.Contains(difference, "mode=") && !strings.Contains(difference, "ok=63") {
		t.Errorf("another umask was not traced to a step or two:\n%s", describe(script, difference))
	}
}

func TestRandom(t *testing.T) { forEach(t, layouts, roads, search) }

// A process that the cache is recording takes other ways through the shim.
func TestRecorded(t *testing.T) {
	recorded := slices.Clone(layouts)
	for i, l := range recorded {
		recorded[i].run = append(slices.Clone(l.run), "--cache", interpreters+"/*")
	}
	forEach(t, recorded, roads[:1], search)
}

// The C parts stop at the first memory error or undefined behaviour.
func TestSanitized(t *testing.T) {
	t.Parallel()
	b := newTestbed(t, layouts[2], true, [processes]string{roads[0].interpreter(t), roads[1].interpreter(t)})
	if err := sandbox.Sanitize(b.box.Bin); err != nil {
		t.Fatal(err)
	}
	b.box.Env = append(b.box.Env, "ASAN_OPTIONS=detect_leaks=0:detect_stack_use_after_return=1")
	for i, l := range layouts {
		b.layout = l
		search(t, b, uint64(64+i))
	}
}

// Several trials share a workspace, while files are promoted without a pause.
func TestRacing(t *testing.T) {
	forEach(t, layouts[:2], roads[:1], func(t *testing.T, b *testbed, index uint64) {
		var trials, promoter sync.WaitGroup
		var done atomic.Bool
		promoter.Go(func() {
			for !done.Load() {
				if err := b.disturb(promote); err != nil {
					t.Error(err)
					return
				}
			}
		})
		for i := range uint64(3) {
			trials.Go(func() { search(t, b, 128+4*index+i) })
		}
		trials.Wait()
		done.Store(true)
		promoter.Wait()
	})
}

func TestScripts(t *testing.T) {
	files, _ := filepath.Glob("testdata/*.steps")
	forEach(t, []layout{layouts[0], layouts[2]}, roads[:3], func(t *testing.T, b *testbed, _ uint64) {
		for _, file := range files {
			text, err := os.ReadFile(file)
			if err != nil {
				t.Fatal(err)
			}
			script, err := parseScript(string(text))
			if err != nil {
				t.Fatal(err)
			}
			if taken, difference := b.replay(script); difference != "" {
				t.Errorf("%s:\n%s", file, describe(b.shrink(taken, difference)))
			}
		}
	})
}
