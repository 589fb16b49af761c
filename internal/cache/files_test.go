package cache

import (
	"os"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/vfs/observe"
)

// compile behaves like a compiler that searches two directories for a header.
func compile(a *actor) {
	header := a.read("first/a.h")
	if header == "" {
		header = a.read("second/a.h")
	}
	a.open("tmp"+time.Now().Format("05.000000"), unix.O_EXCL, "")
	a.report(observe.Stat, "a.o", 0)
	a.unlink("a.o")
	a.write("a.o", header)
}

func TestInputs(t *testing.T) {
	w := newWorld(t, "gcc")
	w.put("second/a.h", "one")
	w.expect("not seen before", compile)
	w.expect("hit", compile)
	w.remove("a.o")
	w.put("second/a.h", "one")
	w.expect("hit", compile)
	w.has("a.o", "one")

	w.put("second/a.h", "two")
	w.expect("second/a.h changed", compile)
	w.put("second/a.h", "one")
	w.expect("hit", compile)
	w.has("a.o", "one")

	w.put("first/a.h", "earlier")
	w.expect("first appeared", compile)
	w.put("gcc", compiler+" upgraded")
	w.expect("gcc changed", compile)
}

func TestSymlinksAndListings(t *testing.T) {
	w := newWorld(t, "tool")
	w.put("x/f", "x")
	w.put("y/f", "y")
	w.check(os.Symlink("x", w.path("link")))
	command := func(a *actor) { a.report(observe.List, "link", 0); a.print(1, a.read("link/../link/f")) }
	w.expect("miss", command)
	w.expect("hit", command)
	w.put("x/g", "")
	w.expect("the listing of x changed", command)
	w.remove("link")
	w.check(os.Symlink("y", w.path("link")))
	w.expect("link changed", command)
}

func TestChangeDuringTheRun(t *testing.T) {
	w := newWorld(t, "gcc")
	w.put("a.h", "old")
	w.expect("not cached: a.h changed during the run", func(a *actor) {
		a.read("a.h")
		w.put("a.h", "new")
		w.put("a.h", "old")
	})
	w.expect("not cached: b.h changed during the run", func(a *actor) {
		a.read("b.h")
		w.put("b.h", "briefly")
		a.read("b.h")
		w.remove("b.h")
	})
}

func TestUpdateInPlace(t *testing.T) {
	w := newWorld(t, "tool")
	command := func(a *actor) { a.open("log", unix.O_APPEND, "+") }
	w.expect("miss", command)
	w.expect("log appeared", command)
	w.remove("log")
	w.expect("hit", command)
	w.expect("hit", command)
	w.has("log", "++")
}

func TestUnknownProgramThatLooksAtItsOutput(t *testing.T) {
	w := newWorld(t, "tool")
	command := func(a *actor) { a.report(observe.Stat, "out", 0); a.write("out", "made") }
	w.expect("miss", command)
	w.expect("out appeared", command)
	w.put("out", "mine")
	w.expect("the time of out changed", command)
	w.remove("out")
	w.expect("hit", command)
}

func TestTruncationKeepsTheOldMode(t *testing.T) {
	w := newWorld(t, "tool")
	command := func(a *actor) { a.write("out", "made") }
	w.expect("miss", command)
	w.expect("hit", command)
	w.check(os.Chmod(w.path("out"), 0o600))
	w.expect("cannot simply be replaced", command)
	w.remove("out")
	w.expect("hit", command)
	if info, _ := os.Stat(w.path("out")); info.Mode() != 0o644 {
		t.Errorf("mode %v", info.Mode())
	}
}

func TestDirectoriesAndRemovals(t *testing.T) {
	w := newWorld(t, "tool")
	command := func(a *actor) {
		a.unlink("out/stale")
		a.unlink("out")
		a.mkdir("new")
		a.mkdir("new/sub")
		a.write("new/sub/f", "f")
		a.rename("new", "out")
		a.rename("in", "out/moved")
		a.rename("absent", "kept")
	}
	for _, want := range []string{"miss", "hit"} {
		w.remove("out")
		w.put("out/stale", "")
		w.put("in", "in")
		w.put("kept", want)
		w.expect(want, command)
		w.has("out/sub/f", "f")
		w.has("out/moved", "in")
		w.has("kept", want)
		for _, gone := range []string{"out/stale", "in", "new"} {
			if _, err := os.Lstat(w.path(gone)); err == nil {
				t.Errorf("after a %s, %s exists", want, gone)
			}
		}
	}
}

func TestTimes(t *testing.T) {
	w := newWorld(t, "tool")
	command := func(a *actor) {
		a.report(observe.Stat, "looked-at", 0)
		a.read("read")
	}
	w.put("looked-at", "")
	w.put("read", "")
	w.expect("miss", command)
	w.check(os.Chtimes(w.path("read"), time.Time{}, time.Unix(1, 0)))
	w.expect("hit", command)
	w.check(os.Chtimes(w.path("looked-at"), time.Time{}, time.Unix(1, 0)))
	w.expect("the time of looked-at changed", command)
}

func TestRefusals(t *testing.T) {
	w := newWorld(t, "tool")
	w.put("old", "")
	w.check(unix.Mkfifo(w.path("fifo"), 0o666))
	for want, command := range map[string]func(*actor){
		"opened a network socket":  func(a *actor) { a.Access(observe.Access{Op: observe.Network}) },
		"called mount":             func(a *actor) { a.Access(observe.Access{Op: observe.Other, Call: "mount"}) },
		"used /proc/self/environ":  func(a *actor) { a.report(observe.Open, "/proc/self/environ", 0) },
		"used /dev/stdin":          func(a *actor) { a.report(observe.Open, "/dev/stdin", 0) },
		"used /proc/self/cwd/old":  func(a *actor) { a.report(observe.Stat, "/proc/self/cwd/old", 0) },
		"opened fifo":              func(a *actor) { a.report(observe.Open, "fifo", 0) },
		"changed the mode of old":  func(a *actor) { a.report(observe.Chmod, "old", 0) },
		"set the times of new":     func(a *actor) { a.write("new", ""); a.report(observe.Touch, "new", 1) },
		"failed to replace old":    func(a *actor) { a.report(observe.Remove, "old", 0) },
		"exited with status 3":     func(a *actor) { a.result.Status = 3 << 8 },
		"was ended by a signal":    func(a *actor) { a.result.Status = int(unix.SIGKILL) },
		"its output holds the cur": func(a *actor) { a.Ask(observe.Question{About: observe.Calendar}); a.print(1, time.Now().String()) },
	} {
		w.expect("not cached: "+want, command)
	}
}

func TestOnlyDeterministicFailuresAreCached(t *testing.T) {
	w := newWorld(t, "gcc")
	fail := func(message string) func(*actor) {
		return func(a *actor) { a.print(2, message); a.result.Status = 1 << 8 }
	}
	w.expect("not cached", fail("a.c:3:1: fatal error: error writing to /tmp/a.s: No space left on device\n"))
	w.expect("not cached", fail("gcc: fatal error: Killed signal terminated program cc1\n"))
	w.expect("miss not seen", fail("a.c:1:10: fatal error: b.h: No such file or directory\n"))
	w.expect("hit", nil)
}

func TestDamageIsAMissAndHeals(t *testing.T) {
	w := newWorld(t, "gcc")
	command := func(a *actor) { a.write("a.o", "object") }
	w.expect("miss", command)
	w.check(os.Remove(w.opts.Store.Path(cas.Sum([]byte("object")))))
	w.expect("the stored copy of a.o is missing or damaged", command)
	w.expect("hit", command)
	w.check(w.opts.Store.Walk(func(d cas.Digest, _ int64) error { return os.Remove(w.opts.Store.Path(d)) }))
	w.expect("its cache entry is missing or damaged", command)
	w.expect("hit", command)
}

func TestRustcDirectories(t *testing.T) {
	w := newWorld(t, "rustc", "-L", "dependency=deps", "-C", "incremental=inc")
	w.put("deps/liba.rmeta", "a")
	w.put("inc/source.rs", "source")
	command := func(a *actor) {
		a.report(observe.List, "deps", 0)
		a.report(observe.Stat, "deps/liba.rlib", 0)
		a.mkdir("inc/b-0ptrzz3yg70fd")
		a.write("inc/b-0ptrzz3yg70fd/graph", a.read("inc/b-0ptrzz3yg70fd/graph")+"+")
		a.write("deps/libb.rmeta", a.read("deps/liba.rmeta")+a.read("inc/source.rs"))
	}
	w.expect("miss", command)
	w.put("deps/liba.rlib", "late")
	w.expect("hit", command)
	w.put("inc/source.rs", "edited")
	w.expect("inc/source.rs changed", command)
}

func TestCMakeProbe(t *testing.T) {
	w := newWorld(t, "cc")
	for i, names := range [][2]string{{"AbC123", "cmTC_00aa1"}, {"xYz789", "cmTC_ffee2"}} {
		dir := "b/CMakeFiles/CMakeScratch/TryCompile-" + names[0]
		w.put(dir+"/src.c", "int main;")
		w.start.Dir, w.start.Args = w.path(dir), []string{"cc", "-o", names[1], w.path(dir + "/src.c")}
		w.expect([]string{"miss", "hit"}[i], func(a *actor) { a.write(dir+"/"+names[1], names[1]+": "+a.read(dir+"/src.c")) })
		w.has(dir+"/"+names[1], names[1]+": int main;")
		w.remove(dir)
	}
}
