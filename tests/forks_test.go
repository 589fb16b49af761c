package tests

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/vrift/vrift/tests/internal/sandbox"
	"github.com/vrift/vrift/workspace"
)

// forkable returns a sandbox whose Work is a workspace with a large ignored
// directory, and the directory of its forks.
func forkable(t *testing.T) (*sandbox.Sandbox, string) {
	box := sandbox.New(t)
	box.Run("sh", "-ec", `git init -q; echo /big > .gitignore; mkdir big; cd big; seq 200 | xargs touch; vrift init`)
	return box, filepath.Join(filepath.Dir(box.Work), ".rifts", filepath.Base(box.Work))
}

func decodeJSON[T any](t *testing.T, text string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatalf("%v in %q", err, text)
	}
	return value
}

// requireConsistent checks that storage holds the registered forks, whole, and
// nothing else. It returns how many there are.
func requireConsistent(t *testing.T, box *sandbox.Sandbox, storage string) int {
	t.Helper()
	var registered []string
	for _, w := range decodeJSON[[]workspace.Workspace](t, box.Run("vrift", "list", "--json")) {
		registered = append(registered, w.Path)
		if marker, _ := os.ReadFile(w.Path + "/.rift"); string(marker) != w.ID+"\n" {
			t.Errorf("the marker of %s holds %q, want %s", w.Path, marker, w.ID)
		}
		if _, err := os.Stat(w.Path + "/.git/HEAD"); err != nil {
			t.Error(err)
		}
	}
	for _, w := range decodeJSON[[]workspace.Trashed](t, box.Run("vrift", "list", "--trash", "--json")) {
		registered = append(registered, w.TrashPath)
	}
	onDisk, _ := filepath.Glob(storage + "/*")
	trash, _ := filepath.Glob(storage + "/.trash/*")
	onDisk = append(slices.DeleteFunc(onDisk, func(p string) bool { return filepath.Base(p) == ".trash" }), trash...)
	slices.Sort(registered)
	if slices.Sort(onDisk); !slices.Equal(onDisk, registered) {
		t.Fatalf("on disk: %v\nregistered: %v", onDisk, registered)
	}
	return len(registered) - len(trash)
}

func TestConcurrentCreatesAndRemoves(t *testing.T) {
	t.Parallel()
	box, storage := forkable(t)
	scripts := []string{`vrift create --name $0`, `vrift remove "$(vrift create --name $0)"`}
	var wg sync.WaitGroup
	for i := range 100 {
		wg.Go(func() {
			script := scripts[i%2]
			if i%20 == 1 {
				script += "; vrift gc"
			}
			if out, err := box.Command("sh", "-ec", script, fmt.Sprint("fork", i)).CombinedOutput(); err != nil {
				t.Errorf("%s: %v\n%s", script, err, out)
			}
		})
	}
	wg.Wait()
	if n := requireConsistent(t, box, storage); n != 50 {
		t.Errorf("%d forks are left, want 50", n)
	}
}

func TestKilledCreatesLeaveNothingAfterGC(t *testing.T) {
	t.Parallel()
	box, storage := forkable(t)
	box.Run("sh", "-ec", "seq 500 | xargs touch")
	cmd := box.Command("vrift", "create")
	for caught := false; !caught; cmd = box.Command("vrift", "create") {
		if err := cmd.Start(); err != nil {
			t.Fatal(err)
		}
		var staged []string
		for deadline := time.Now().Add(time.Second); len(staged) == 0 && time.Now().Before(deadline); {
			staged, _ = filepath.Glob(storage + "/.new-*/.git")
		}
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
		staged, _ = filepath.Glob(storage + "/.new-*")
		caught = len(staged) > 0
	}
	if out := box.Run("vrift", "gc"); !strings.Contains(out, "/.new-") {
		t.Errorf("gc printed %q", out)
	}
	requireConsistent(t, box, storage)
}

func TestCLibrary(t *testing.T) {
	t.Parallel()
	box, storage := forkable(t)
	repo := sandbox.RepoRoot()
	build := exec.Command("make", "-s", "-C", repo, "bin/libvrift-workspace.so")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	caller := filepath.Join(box.Dir, "caller")
	if err := sandbox.CompileC(caller, "testdata/forks/caller.c",
		"-L"+repo+"/bin", "-lvrift-workspace", "-Wl,-rpath,"+repo+"/bin"); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct{ request, want string }{
		{`{"op":"create","name":"a"}`, `"path":"` + storage + `/a"`},
		{`{"op":"create","name":"a"}`, `{"error":{"code":"exists"`},
		{`{"op":"list"}`, `{"result":[{"id":`},
		{`{"op":"remove"}`, `"code":"force_required"`},
		{`{"op":"remove","path":"x"}`, `"code":"usage"`},
		{`{"op":"remove","children":true}`, `"trash_path":`},
		{`{"op":"restore","which":"a"}`, `"parent_id":`},
		{`{"op":"gc"}`, `{"result":{"deleted":[],"pruned":[]}}`},
		{`{"op":"resolve","home":"` + box.Dir + `/other"}`, `"code":"unknown_marker"`},
		{`{"op":"fly"}`, `"code":"usage"`},
		{`[`, `"code":"usage"`},
		{`null`, `"code":"usage"`},
	} {
		if got := box.Run(caller, c.request); !strings.Contains(got, c.want) {
			t.Errorf("%s gave %s, want %s", c.request, got, c.want)
		}
	}
	box.Run("vrift", "run", "--stable", caller, `{"op":"create","from":"`+storage+`/a","name":"b","virtual":true}`)
	inRun := box.Command("vrift", "run", "--stable", caller, `{"op":"create","name":"c","virtual":true}`, "big/1")
	inRun.Dir = storage + "/b"
	if got, err := inRun.Output(); err != nil || !strings.Contains(string(got), `"bindings":["big"]`) {
		t.Errorf("within a run, create gave %s, %v", got, err)
	}
	if got := box.Run(caller); !strings.Contains(got, `"code":"usage"`) {
		t.Errorf("a null request gave %s", got)
	}
}
