package cache

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/vfs/observe"
)

func procFile(pid int, name string) string { return fmt.Sprintf("/proc/%d/%s", pid, name) }

func idle(*actor) {}

func TestOnlyTheVariablesThatACompilerAsksForCount(t *testing.T) {
	w := newWorld(t, "gcc")
	asks := func(a *actor) {
		a.Ask(observe.Question{About: observe.Variable, Subject: "TERM"})
		a.Ask(observe.Question{About: observe.Variable, Subject: "SECRET"})
		a.Ask(observe.Question{About: observe.Variable, Subject: "TMPDIR", Code: "/opt/plugin.so"})
	}
	w.start.Env = []string{"SECRET=hunter2-hunter2", "TERM=xterm", "LD_PRELOAD=/a/libvrift.so"}
	w.expect("miss", asks)
	w.start.Env = []string{"AGENT=7", "TERM=vt100", "LD_PRELOAD=/b/libvrift.so", "SECRET=hunter2-hunter2", "VRIFT_X=1"}
	w.expect("hit", asks)
	w.start.Env = []string{"SECRET=hunter2-hunter2", "TMPDIR=/hunter2"}
	w.expect("TMPDIR differs", asks)
	w.start.Env = []string{"SECRET=other"}
	w.expect("SECRET differs", asks)
	w.start.Env = []string{"SECRET=other", "LD_PRELOAD=/a/libvrift.so:/mine.so"}
	w.expect("LD_PRELOAD differs", asks)
	w.opts.Config.KeepEnv, w.start.Env = []string{"AGENT"}, []string{"SECRET=other", "AGENT=8"}
	w.expect("AGENT differs", asks)

	for _, dir := range []string{w.opts.Home.Dir, w.opts.Root} {
		w.check(filepath.WalkDir(dir, func(file string, _ os.DirEntry, err error) error {
			if data, _ := os.ReadFile(file); strings.Contains(string(data), "hunter2") {
				t.Errorf("%s holds a variable's value", file)
			}
			return err
		}))
	}
}

func TestEveryVariableCountsForAChildWithoutTheShim(t *testing.T) {
	w := newWorld(t, "gcc")
	static := func(a *actor) { a.Exec(w.start.Command) }
	w.start.Env = []string{"ONE=1"}
	w.expect("miss", static)
	w.start.Env = []string{"ONE=1", "TMUX_PANE=1"}
	w.expect("hit", static)
	w.start.Env = []string{"ONE=1", "TWO=2"}
	w.expect("TWO differs", static)
}

func TestEveryVariableCountsForAScript(t *testing.T) {
	w := newWorld(t, "tool")
	w.expect("miss", idle)
	w.start.Env = []string{"TERM=xterm"}
	w.expect("hit", idle)
	w.start.Env = []string{"BUILD_NUMBER=2"}
	w.expect("BUILD_NUMBER differs", idle)
	w.opts.Config.IgnoreEnv = []string{"@ci"}
	w.expect("hit", idle)
}

func TestAToolIsKnownByItsContent(t *testing.T) {
	w := newWorld(t, "gcc")
	w.put("gcc", "#!/bin/sh\n# COLLECT_GCC_OPTIONS\n")
	c := New(w.opts)
	defer c.Close()
	if result, recording := c.Begin(t.Context(), w.start); result != nil || recording != nil {
		t.Error("a script with a compiler's name is cached")
	}
}

func TestDisplayMattersOnlyForDiagnostics(t *testing.T) {
	w := newWorld(t, "rustc", "--diagnostic-width=80")
	w.put("a.rs", "clean")
	command := func(a *actor) {
		a.print(2, `{"$message_type":"artifact"}`+"\n")
		if a.read("a.rs") != "clean" {
			a.print(2, "warning\n")
		}
	}
	w.expect("miss", command)
	w.start.Args[1] = "--diagnostic-width=120"
	w.expect("hit", command)
	w.put("a.rs", "sloppy")
	w.expect("a.rs changed", command)
	w.start.Args[1] = "--diagnostic-width=80"
	w.expect("the terminal differs", command)
}

func TestStandardInput(t *testing.T) {
	w := newWorld(t, "tool")
	pipe := func(text string, closed bool) (r, writer *os.File) {
		r, writer, err := os.Pipe()
		w.check(err)
		t.Cleanup(func() { _, _ = r.Close(), writer.Close() })
		_, _ = writer.WriteString(text)
		if closed {
			w.check(writer.Close())
		}
		w.stdin(r)
		return r, writer
	}
	r, _ := pipe("abcdef", true)
	w.expect("miss", func(*actor) { _, _ = r.Read(make([]byte, 2)) })
	r, _ = pipe("abcdef", true)
	w.expect("hit", nil)
	if rest, _ := io.ReadAll(r); string(rest) != "cdef" {
		t.Errorf("the replay left %q to read", rest)
	}
	pipe("other", true)
	w.expect("standard input differs", idle)

	r, writer := pipe("", false)
	w.expect("not cached: may have read standard input", func(*actor) {
		_, _ = writer.WriteString("x")
		_, _ = r.Read(make([]byte, 1))
	})
	w.expect("not cached: may have read standard input", func(*actor) { _ = writer.Close() })
	pipe("", false)
	w.expect("miss", idle)
	w.stdin(nil)
	w.expect("hit", nil)
}

func TestSingleFlight(t *testing.T) {
	w := newWorld(t, "gcc")
	for _, firstDies := range []bool{true, false} {
		a, b := New(w.opts), New(w.opts)
		first, second := w.begin(a), make(chan *actor)
		go func() { second <- w.begin(b) }()
		select {
		case <-second:
			t.Fatal("the second did not wait for the first")
		case <-time.After(50 * time.Millisecond):
		}
		if firstDies {
			first.Abort()
			(<-second).Abort()
		} else if first.Finish(first.result); <-second != nil {
			t.Error("the second ran again")
		}
		a.Close()
		b.Close()
	}
}

func TestOutputSharedWithAnotherCommand(t *testing.T) {
	w := newWorld(t, "gcc")
	c := New(w.opts)
	defer c.Close()
	first := w.begin(c)
	w.start.Args = []string{"gcc", "-other"}
	second := w.begin(c)
	first.write("out", "first")
	second.write("out", "second")
	second.Finish(second.result)
	first.Finish(first.result)
	if s := c.EndRun(0); s.Misses != 2 || s.NotCached != 1 {
		t.Errorf("%+v", s)
	}
}

func TestVerify(t *testing.T) {
	w := newWorld(t, "tool")
	w.expect("miss", func(a *actor) { a.write("out", "same") })
	w.opts.Verify = true
	if s := w.expect("hit", func(a *actor) { a.write("out", "same") }); s.Verified != 1 || s.Notes != nil {
		t.Errorf("%+v", s)
	}
	if s := w.expect("verify: out differs", func(a *actor) { a.write("out", "else") }); len(s.Notes) != 1 {
		t.Errorf("%+v", s)
	}
}

func TestLeastRecentlyUsedEntryGoes(t *testing.T) {
	w := newWorld(t, "gcc")
	build := func(version int, want string) {
		t.Helper()
		w.put("a.h", fmt.Sprint(version))
		w.expect(want, func(a *actor) { a.read("a.h") })
	}
	for version := range entry.MaxEntries {
		build(version, "miss")
	}
	build(0, "hit")
	build(entry.MaxEntries, "miss")
	build(0, "hit")
	build(1, "miss")
}

func TestNewerFormat(t *testing.T) {
	w := newWorld(t, "gcc")
	w.put(entry.Dir(w.opts.Home.Dir)+"/VERSION", "99\n")
	c := New(w.opts)
	defer c.Close()
	if result, recording := c.Begin(t.Context(), w.start); result != nil || recording != nil {
		t.Error("the cache was used")
	}
	if notes := c.EndRun(0).Notes; len(notes) != 1 || !strings.Contains(notes[0], "upgrade vrift") {
		t.Errorf("%q", notes)
	}
}

func TestNativeCodeDependsOnTheProcessor(t *testing.T) {
	w := newWorld(t, "clang", "@flags")
	for flags, want := range map[string]bool{"-O2 -march=native": true, "-O2": false} {
		w.put("flags", flags)
		c := New(w.opts)
		a := w.begin(c)
		e, _, _ := a.Recording.(*recording).newEntry(a.result, w.opts.Store.NewBatch())
		if got := slices.ContainsFunc(e.Conditions, func(c entry.Condition) bool { return c.Name == onCPU }); got != want {
			t.Errorf("%s: the conditions are %v", flags, e.Conditions)
		}
		a.Abort()
		c.Close()
	}
}
