package main

import (
	"os"
	"slices"
	"strings"
	"time"
)

// These suites fill a cache for each peer, so they run only when named.
func init() {
	registerOptional("ccache", compareCcache)
	registerOptional("pnpm", comparePnpm)
}

func compareCcache(b *bench) {
	g := newGoogletest(b)
	ccache := []string{"env", "CCACHE_DIR=" + b.dir(), "CMAKE_C_COMPILER_LAUNCHER=ccache", "CMAKE_CXX_COMPILER_LAUNCHER=ccache"}
	// With debug information, base_dir shares results only if hash_dir is off.
	relocating := append(slices.Clone(ccache), "CCACHE_BASEDIR="+b.scratch, "CCACHE_NOHASHDIR=1")
	var contenders []contender
	for _, c := range []struct {
		name    string
		wrapper []string
		moves   bool
	}{
		{"ccache, same directory", ccache, false},
		{"vrift, same directory", []string{"vrift", "run"}, false},
		{"ccache, another directory", ccache, true},
		{"ccache with base_dir, another directory", relocating, true},
		{"vrift, another directory", []string{"vrift", "run"}, true},
		{"vrift --stable, another directory", []string{"vrift", "run", "--stable"}, true},
	} {
		own := g
		own.renew()
		own.build(c.wrapper...)
		before := own.clean
		if c.moves {
			before = own.renew
		}
		contenders = append(contenders, own.building(c.name, before, c.wrapper...))
	}
	b.compare("googletest, warm, against "+firstLine(b.run(b.scratch, "ccache", "--version")),
		append([]contender{g.building("plain", g.renew)}, contenders...)...)
}

// comparePnpm times the ways to a second working copy of a Node project.
func comparePnpm(b *bench) {
	pnpm := b.fixture("pnpm-10", func(dir string) {
		b.run(dir, "npm", "install", "--prefix", ".", "--no-audit", "--no-fund", "pnpm@10")
	}) + "/node_modules/.bin/pnpm"
	install := []string{pnpm, "install", "--ignore-scripts", "--config.update-notifier=false"}
	manifest := nodeModules(b) + "/../package.json"
	filled := b.fixture("pnpm-store-1", func(dir string) {
		b.run(dir, "cp", manifest, ".")
		b.run(dir, append(install, "--store-dir", dir+"/store")...)
		check(os.RemoveAll(dir + "/node_modules"))
	})
	store := b.clone(filled + "/store")

	project := b.dir()
	b.run(project, "cp", "-a", manifest, filled+"/pnpm-lock.yaml", nodeModules(b), ".")
	gitProject(b, project, "/node_modules/")
	time.Sleep(2 * time.Second) // younger files are read again by every fork
	forkOf(b, project)

	var dir string
	worktree := func() {
		dir = b.dir()
		b.run(project, "git", "worktree", "add", "--detach", dir)
	}
	works := func(wrapper ...string) func() {
		return func() {
			got := b.run(dir, append(wrapper, "node", "-p", `require("lodash").sum([1, 2])`)...)
			require(got == "3\n", "node printed %q", got)
		}
	}
	b.compare("A second working copy of a Node project, warm, against pnpm "+firstLine(b.run(b.scratch, pnpm, "--version")),
		contender{name: "git worktree and pnpm install", check: works(), run: func() {
			worktree()
			b.run(dir, append(install, "--store-dir", store, "--offline", "--frozen-lockfile")...)
		}},
		contender{name: "git worktree, without node_modules", run: worktree},
		contender{name: "vrift create", run: func() { dir = forkOf(b, project) }, check: works("vrift", "run")},
	)
}

func firstLine(text string) string {
	line, _, _ := strings.Cut(text, "\n")
	return line
}
