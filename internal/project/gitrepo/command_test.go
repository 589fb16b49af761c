package gitrepo

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/vrift/vrift/internal/base/git"
)

// checkout runs a script in a new repository. The test fails if anything runs
// the program $TRAP after that.
func checkout(t *testing.T, script string) string {
	t.Helper()
	base := t.TempDir()
	dir, trap := filepath.Join(base, "checkout"), filepath.Join(base, "trap")
	t.Setenv("GIT_CONFIG_GLOBAL", filepath.Join(base, "config"))
	t.Setenv("GIT_CONFIG_NOSYSTEM", "1")
	cmd := exec.CommandContext(t.Context(), "sh", "-ec", `
		printf '#!/bin/sh\ntouch "$0.ran"; exit 1\n' >"$TRAP"; chmod +x "$TRAP"
		git config --global user.name test; git config --global user.email test@example.com
		commit() { git add -A; git commit -qm change; }
		git init -q checkout; cd checkout
		`+script)
	cmd.Dir, cmd.Env = base, append(git.Environ(), "TRAP="+trap)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	t.Cleanup(func() {
		if exists(trap + ".ran") {
			t.Error("Git ran a program")
		}
	})
	return dir
}

func expect(t *testing.T, want ...string) func([]string, error) {
	return func(got []string, err error) {
		t.Helper()
		if err != nil || !slices.Equal(got, want) {
			t.Errorf("got %q, %v; want %q", got, err, want)
		}
	}
}

const lookalike = `mkdir -p sub/objects sub/refs; touch sub/objects/a sub/refs/a
	echo 'ref: refs/heads/main' >sub/HEAD
	printf '[core]\nrepositoryformatversion=0\nworktree=.\nfsmonitor=%s\n[remote "origin"]\nurl=/false/name\n' "$TRAP" >sub/config
	`

func TestCommittedFilesAreNeverARepository(t *testing.T) {
	sub := checkout(t, lookalike+`echo '*.o' >.gitignore; commit; touch top.o sub/a.o; git remote add origin /true/name`) + "/sub"
	expect(t, "HEAD", "config", "objects/a", "refs/a")(Tracked(t.Context(), sub))
	expect(t, "a")(Tracked(t.Context(), sub+"/refs/"))
	expect(t, "a.o")(Ignored(t.Context(), sub))
	if name, err := OriginName(t.Context(), sub); name != "true/name" {
		t.Errorf("the origin is %q, %v", name, err)
	}
}

func TestFilesOutsideAWorkTreeAreNeverARepository(t *testing.T) {
	sub := checkout(t, lookalike+`rm -rf .git`) + "/sub"
	if names, err := Tracked(t.Context(), sub); err == nil {
		t.Errorf("Git tracks %q", names)
	}
	if name, err := OriginName(t.Context(), sub); name != "" || err != nil {
		t.Errorf("the origin is %q, %v", name, err)
	}
}

func TestNoConfiguredProgramRuns(t *testing.T) {
	dir := checkout(t, `
		fill() { echo same >same; echo old >edited; printf 'same filter=one\nedited filter=two\n' >.gitattributes; commit; }
		arm() {
			touch -d yesterday same; mkdir .git/traps; ln -s "$TRAP" .git/traps/post-index-change
			git config core.fsmonitor "$TRAP"; git config core.hooksPath .git/traps
			git config filter.$1.clean "$TRAP"; git config filter.$1.required true; git config filter.two.process "$TRAP"
		}
		for sub in clean dirty; do git init -q $sub; (cd $sub; fill; echo 'same filter=own' >.git/info/attributes); done
		fill; echo new >edited; echo new >dirty/edited
		arm one; (cd clean; arm own); (cd dirty; arm own)`)
	expect(t, "edited", "dirty")(Uncommitted(t.Context(), dir))
	expect(t)(Ignored(t.Context(), dir))
}

func TestAPartialCloneFetchesNothing(t *testing.T) {
	dir := checkout(t, `touch a; commit; git branch -M main
		git init -q ../partial; cd ../partial
		git remote add origin "ext::$TRAP"; git config protocol.ext.allow always; git config remote.origin.promisor true`)
	expect(t, "main")(Unshared(t.Context(), dir, filepath.Dir(dir)+"/partial"))
}

func TestARefusedRepositoryHasNoName(t *testing.T) {
	dir := checkout(t, `git remote add origin /team/app`)
	if os.Chown(dir, os.Getuid()+1, -1) != nil {
		t.Setenv("GIT_TEST_ASSUME_DIFFERENT_OWNER", "1")
	}
	if name, err := OriginName(t.Context(), dir); err == nil || !strings.Contains(err.Error(), dir+"'") {
		t.Errorf("the origin is %q, %v", name, err)
	}
}
