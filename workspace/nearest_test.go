package workspace

import (
	"strings"
	"testing"

	"github.com/vrift/vrift/internal/store/tree"
	"github.com/vrift/vrift/internal/vfs/state"
)

func TestTheNearestCheckoutIsTheWorkspace(t *testing.T) {
	m, dir := sandbox(t)
	sh(t, dir, `for r in app lib; do git init -q $r; git -C $r commit -q --allow-empty -m one; done; cd app
		printf '/out\n/.trees\n' > .gitignore
		git -c protocol.file.allow=always submodule add -q ../lib sub
		git worktree add -q .trees/linked; git clone -q . .trees/clone
		for d in beside out/deps/lib cmake/_deps/lib; do git clone -q ../lib $d; done; touch cmake/CMakeCache.txt`)
	must(m.Init(InitOptions{Dir: dir, Here: true}))
	for _, c := range [][2]string{
		{"app/sub", "app"},
		{"app/out/deps/lib", "app"},
		{"app/cmake/_deps/lib", "app"},
		{"app/.trees/linked", "app/.trees/linked"},
		{"app/.trees/clone", "app/.trees/clone"},
		{"app/beside", "app/beside"},
	} {
		if got := must(m.Ensure(dir + "/" + c[0])); got.Path != dir+"/"+c[1] {
			t.Errorf("the workspace of %s is %s, want %s", c[0], got.Path, c[1])
		}
	}
}

func TestACheckoutStaysWithItsBindings(t *testing.T) {
	m, dir := sandbox(t)
	sh(t, dir, "git init -q code/app; git init -q code/other")
	root := must(m.Init(InitOptions{Dir: dir + "/code"})).Path
	vol := must(state.Open(root, must(m.home.Store())))
	defer vol.Close()
	if err := vol.Graft(state.Bound, "app/data", tree.Entry{Mode: 0o120777, Target: "elsewhere"}); err != nil {
		t.Fatal(err)
	}
	fork := must(m.Create(t.Context(), CreateOptions{From: root + "/app"}))
	if !strings.Contains(strings.Join(fork.Notices, "\n"), "all of "+root+" is forked") {
		t.Errorf("got %+v, want a fork of %s that says so", fork, root)
	}
	if fork = must(m.Create(t.Context(), CreateOptions{From: root + "/other", Name: "f"})); fork.Path != root+"/.rifts/other/f" {
		t.Errorf("got %s, want a fork of the checkout alone", fork.Path)
	}
}
