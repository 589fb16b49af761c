package workspace

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"
)

// sandbox returns a Manager with a home of its own, and a directory to work in.
func sandbox(t *testing.T) (*Manager, string) {
	t.Helper()
	dir := must(filepath.EvalSymlinks(t.TempDir()))
	t.Setenv("VRIFT_HOME", filepath.Join(dir, "home ?#%"))
	t.Setenv("VRIFT_CAS_ROOT", "")
	t.Setenv("GIT_CONFIG_GLOBAL", os.DevNull)
	for _, role := range []string{"AUTHOR", "COMMITTER"} {
		t.Setenv("GIT_"+role+"_NAME", "test")
		t.Setenv("GIT_"+role+"_EMAIL", "test@example.com")
	}
	return must(Open()), dir
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func sh(t *testing.T, dir, script string) string {
	t.Helper()
	cmd := exec.Command("sh", "-ec", script)
	cmd.Dir = dir
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", script, err, out)
	}
	return strings.TrimSpace(string(out))
}

func wantCode(t *testing.T, err error, code string) {
	t.Helper()
	if err == nil || ErrorCode(err) != code {
		t.Fatalf("got %v (%s), want the code %s", err, ErrorCode(err), code)
	}
}

func TestEnsureMendsWhatResolveRefuses(t *testing.T) {
	for _, c := range []struct {
		name, script, dir, code, outcome string
		sameID                           bool
	}{
		{"cleaned", "git -C app clean -qxdf", "app", "missing_marker", "restored", true},
		{"moved", "mv app new", "new", "marker_mismatch", "moved", true},
		{"moved behind a symlink", "mv app new; ln -s new app", "app", "marker_mismatch", "moved", true},
		{"copied", "cp -a app new", "new", "marker_mismatch", "copied", false},
		{"fresh home", "rm -r home*/*", "app", "unknown_marker", "adopted", true},
		{"unrelated", "mkdir new", "new", "workspace_not_initialized", "initialized", false},
	} {
		t.Run(c.name, func(t *testing.T) {
			m, dir := sandbox(t)
			sh(t, dir, "git init -q app")
			first := must(m.Init(InitOptions{Dir: dir + "/app"}))
			sh(t, dir, c.script)
			at := filepath.Join(dir, c.dir)
			_, err := m.Resolve(at)
			wantCode(t, err, c.code)
			got := must(m.Ensure(at))
			if got.Outcome != c.outcome || (got.ID == first.ID) != c.sameID || len(got.Notices) != 1 {
				t.Fatalf("got %+v after %+v", got, first)
			}
			if again := must(m.Ensure(at)); again.Workspace != got.Workspace || len(again.Notices) != 0 {
				t.Fatalf("got %+v, want %+v and no notice", again, got.Workspace)
			}
		})
	}
}

func TestConcurrentFirstRunsAgree(t *testing.T) {
	m, dir := sandbox(t)
	sh(t, dir, "git init -q app; mkdir app/src")
	ids := make([]string, 16)
	var wg sync.WaitGroup
	for i := range ids {
		wg.Go(func() { ids[i] = must(m.Ensure(dir + "/app/src")).ID })
	}
	wg.Wait()
	for _, id := range ids {
		if marker := sh(t, dir, "cat app/.rift"); id != marker {
			t.Fatalf("a run got %s, and the marker holds %s", id, marker)
		}
	}
	if got := sh(t, dir, "grep rift app/.git/info/exclude"); got != "/.rift\n/.vrift" {
		t.Fatalf("the exclude file holds %q", got)
	}
}

func TestEnsureWritesNothingOnceInitialized(t *testing.T) {
	m, dir := sandbox(t)
	sh(t, dir, "git init -q app")
	must(m.Ensure(dir + "/app"))
	const state = "find . -type d -exec touch -d 2001-01-01 {} +; find . -type f -printf '%p %C@\n'"
	before := sh(t, dir, state)
	must(m.Ensure(dir + "/app"))
	if touched := sh(t, dir, "find . -type d -newermt 2002-01-01"); touched != "" || sh(t, dir, state) != before {
		t.Fatalf("Ensure wrote; directories touched: %q", touched)
	}
}

func TestGitDoesNotSeeTheWorkspace(t *testing.T) {
	m, dir := sandbox(t)
	sh(t, dir, `git init -q app; cd app; git commit -q --allow-empty -m one; git worktree add -q ../linked
		printf 'no-newline' > .git/info/exclude; mkdir 'a[1]'`)
	for _, sub := range []string{"linked", "app/a[1]"} {
		must(m.Init(InitOptions{Dir: filepath.Join(dir, sub), Here: true}))
		if got := sh(t, filepath.Join(dir, sub), "mkdir -p .vrift; touch .vrift/x no-newline; git status --porcelain"); got != "" {
			t.Errorf("git status in %s: %s", sub, got)
		}
	}
}

func TestAStoppedHolderOfTheRegistryIsContinued(t *testing.T) {
	m, dir := sandbox(t)
	lock := must(os.Create(filepath.Join(m.home.Dir, "rift.lock")))
	holder := exec.Command("flock", "-F", lock.Name(), "sh", "-c", "echo locked; kill -STOP $$")
	out := must(holder.StdoutPipe())
	if err := errors.Join(lock.Close(), holder.Start()); err != nil {
		t.Fatal(err)
	}
	must(out.Read(make([]byte, 8)))
	watchdog := time.AfterFunc(30*time.Second, func() { _ = holder.Process.Kill() })
	defer watchdog.Stop()
	must(m.Ensure(dir))
	if err := holder.Wait(); err != nil {
		t.Fatalf("Ensure waited until the holder was killed: %v", err)
	}
}

func TestDotDotFollowsASymlink(t *testing.T) {
	m, dir := sandbox(t)
	sh(t, dir, "mkdir -p app far/app far/other; ln -s far/other link")
	t.Chdir(dir)
	if got := must(m.Init(InitOptions{Dir: "link/../app", Here: true})); got.Path != dir+"/far/app" {
		t.Fatalf("got %s, which is not where `ls link/../app` looks", got.Path)
	}
}
