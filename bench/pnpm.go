package main

import (
	"os"
	"strings"
	"time"
)

func init() { registerOptional("pnpm", comparePnpm) }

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
	forkOf(b, project, "--virtual")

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
		contender{name: "vrift create", run: func() { dir = forkOf(b, project) }, check: works()},
		contender{name: "vrift create --virtual", run: func() { dir = forkOf(b, project, "--virtual") }, check: works("vrift", "run")},
	)
}

func firstLine(text string) string {
	line, _, _ := strings.Cut(text, "\n")
	return line
}
