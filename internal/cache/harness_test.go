package cache

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/cache/runlog"
	"github.com/vrift/vrift/internal/store/home"
	"github.com/vrift/vrift/internal/vfs/observe"
	"github.com/vrift/vrift/internal/vfs/observetest"
)

// compiler passes for each of the tools that the tests name.
const compiler = "\x7fELF\x00 COLLECT_GCC_OPTIONS rustc_driver"

// world is a workspace and a home, in which tests play the supervisor's part.
type world struct {
	*testing.T
	opts  Options
	start observe.Start
}

func newWorld(t *testing.T, program string, args ...string) *world {
	t.Parallel()
	w := &world{T: t}
	root, err := filepath.EvalSymlinks(t.TempDir())
	w.check(err)
	h, err := home.At(t.TempDir())
	w.check(err)
	store, err := h.Store()
	w.check(err)
	w.opts = Options{Home: h, Store: store, View: observetest.View{Store: store}, Root: root, Programs: []string{"tool"}}
	w.check(os.Mkdir(w.path(".vrift"), 0o777))
	w.put(program, compiler)
	w.start = observe.Start{Umask: 0o022, Command: observe.Command{
		Path: w.path(program), Args: append([]string{program}, args...), Dir: root, Loads: []string{w.path(program)},
	}}
	w.stdin(nil)
	return w
}

// stdin gives the command a waiting process with that standard input.
func (w *world) stdin(f *os.File) {
	waiting := exec.Command("sleep", "600")
	if f != nil {
		waiting.Stdin = f
	}
	w.check(waiting.Start())
	w.Cleanup(func() { _, _ = waiting.Process.Kill(), waiting.Wait() })
	w.start.PID = waiting.Process.Pid
	// While it starts, the dynamic loader has descriptors of its own.
	for {
		if state, _ := os.ReadFile(procFile(w.start.PID, "stat")); strings.Contains(string(state), "(sleep) S") {
			return
		}
	}
}

func (w *world) check(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

func (w *world) path(name string) string { return absolute(w.opts.Root, name) }

func (w *world) put(name, text string) {
	w.Helper()
	w.check(os.MkdirAll(filepath.Dir(w.path(name)), 0o777))
	w.check(os.WriteFile(w.path(name), []byte(text), 0o644))
}

func (w *world) remove(name string) { w.check(os.RemoveAll(w.path(name))) }

func (w *world) has(name, want string) {
	w.Helper()
	if got, err := os.ReadFile(w.path(name)); string(got) != want || err != nil {
		w.Fatalf("%s holds %q (%v), want %q", name, got, err, want)
	}
}

// actor reports each of its calls, and then makes it.
type actor struct {
	*world
	observe.Recording
	result observe.Result
}

func (a *actor) report(op observe.Op, name string, flags int) {
	follow := op == observe.Open || op == observe.Stat || op == observe.List
	a.Access(observe.Access{Op: op, Path: a.path(name), Flags: flags, Follow: follow, PID: a.start.PID})
}

func (a *actor) read(name string) string {
	a.report(observe.Open, name, unix.O_RDONLY)
	data, _ := os.ReadFile(a.path(name))
	return string(data)
}

func (a *actor) open(name string, flags int, text string) {
	a.report(observe.Open, name, unix.O_WRONLY|unix.O_CREAT|flags)
	f, err := os.OpenFile(a.path(name), unix.O_WRONLY|unix.O_CREAT|flags, 0o644)
	a.check(err)
	_, err = f.WriteString(text)
	a.check(err)
	a.check(f.Close())
}

func (a *actor) write(name, text string) { a.open(name, unix.O_TRUNC, text) }

func (a *actor) unlink(name string) {
	a.report(observe.Remove, name, 0)
	_ = os.Remove(a.path(name))
}

func (a *actor) mkdir(name string) {
	a.report(observe.Mkdir, name, 0)
	_ = os.Mkdir(a.path(name), 0o755)
}

func (a *actor) rename(from, to string) {
	a.Access(observe.Access{Op: observe.Rename, From: a.path(from), Path: a.path(to)})
	_ = os.Rename(a.path(from), a.path(to))
}

func (a *actor) print(stream uint8, text string) {
	a.result.Output = append(a.result.Output, observe.Chunk{Stream: stream, Data: []byte(text)})
}

// begin returns nil for a hit.
func (w *world) begin(c *Cache) *actor {
	result, recording := c.Begin(context.Background(), w.start)
	if result != nil {
		return nil
	}
	recording.Exec(w.start.Command)
	recording.Shimmed(w.start.PID)
	return &actor{world: w, Recording: recording}
}

// expect runs the command in a run of its own. It must be a "hit", or else miss
// with an explanation that contains want.
func (w *world) expect(want string, command func(*actor)) Summary {
	w.Helper()
	c := New(w.opts)
	defer c.Close()
	if a := w.begin(c); a != nil {
		command(a)
		a.Finish(a.result)
	}
	summary := c.EndRun(0)
	run, err := runlog.Last(w.opts.Root)
	w.check(err)
	p := run.Processes[0]
	if got := string(p.Outcome) + " " + p.Why(); !strings.Contains(got, want) {
		w.Fatalf("got %q, want %q", got, want)
	}
	return summary
}
