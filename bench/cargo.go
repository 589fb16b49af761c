package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"
)

func init() {
	register("cargo", func(b *bench) {
		fortyCrates(b).compareBuilds()
		b.compareOften("Starting a run",
			contender{name: "true", run: func() { b.run(b.scratch, "true") }},
			startingContender(b),
		)
	})
	register("ripgrep", func(b *bench) { ripgrep(b).compareBuilds() })
	registerOptional("large", func(b *bench) { largeProject(b).compareBuilds() })
}

func largeProject(b *bench) cargoProject {
	return cargoProject{
		bench: b, title: "Cargo, over 200 crates with C", source: filepath.Join(b.repo, "bench/testdata/large"), mainFile: "src/main.rs",
		probe: []string{"target/debug/large"}, want: "42",
	}
}

func ripgrep(b *bench) cargoProject {
	return cargoProject{
		bench: b, title: "Cargo, ripgrep " + ripgrepVersion, source: ripgrepSource(b), mainFile: "crates/core/main.rs",
		probe: []string{"target/debug/rg", "-m1", "^name = ", "Cargo.toml"}, want: `name = "ripgrep"`,
	}
}

func fortyCrates(b *bench) cargoProject {
	return cargoProject{
		bench: b, title: "Cargo, 40 crates", source: filepath.Join(b.repo, "bench/testdata/forty"), mainFile: "src/main.rs",
		probe: []string{"target/debug/forty", "--pattern", "[0-9]+", "a1", "b", "c22"}, want: `{"matched":["a1","c22"]}`,
	}
}

func startingContender(b *bench) contender {
	dir := b.dir()
	run := func() { b.run(dir, "vrift", "run", "true") }
	run()
	return contender{name: "vrift run true", run: run, target: addsAtMost(20 * time.Millisecond)}
}

type cargoProject struct {
	*bench
	title, source, mainFile string
	probe                   []string // runs the built program, from a plain shell
	want                    string   // what that prints
}

// checkout is a copy of a project, and the way that cargo is run in it.
type checkout struct {
	cargoProject
	wrapper []string
	path    string
	edits   int
}

func (p cargoProject) compareBuilds() {
	p.run(p.source, "cargo", "fetch", "--locked")
	plain := &checkout{cargoProject: p}
	first := &checkout{cargoProject: p, wrapper: []string{"vrift", "run"}}
	second := &checkout{cargoProject: p, wrapper: first.wrapper}

	p.compare(p.title,
		plain.building("plain", plain.renew),
		first.building("vrift, cold", func() { p.newHome(); first.renew() }).wanting(atMost(1.03)),
		first.building("vrift, after a clean", func() { first.settle(); first.cargo("clean") }).wanting(atMost(0.03)),
		second.building("vrift, fresh clone", func() { first.settle(); second.renew() }).wanting(atMost(0.03)),
	)
	p.compareOften(p.title+", nothing to do",
		plain.building("plain", nil),
		first.building("vrift", nil).wanting(addsAtMost(20*time.Millisecond)),
	)
	// The suite day measures a checkout's first edit; these are later ones.
	for _, c := range []*checkout{plain, first} {
		c.edit()
		c.cargo("build")
	}
	p.compareOften(p.title+", one line edited",
		plain.building("plain", func() { first.settle(); plain.edit() }),
		first.building("vrift", first.edit).wanting(atMost(1.03)),
	)
}

func (c *checkout) building(name string, before func()) contender {
	return contender{name: name, before: before, run: func() { c.cargo("build") }, check: c.verify}
}

func (c *checkout) renew() { c.path, c.edits = c.clone(c.source), 0 }

func (c *checkout) cargo(verb string) {
	c.run(c.path, slices.Concat(c.wrapper, []string{"cargo", verb, "--frozen"})...)
}

// settle keeps the daemon's work for one turn out of the next.
func (c *checkout) settle() { c.run(c.path, "vrift", "sync") }

var mainLine = regexp.MustCompile(`(?m)^(fn main\(.*?\{).*$`)

func (c *checkout) edit() {
	c.edits++
	path := filepath.Join(c.path, c.mainFile)
	text := mainLine.ReplaceAll(must(os.ReadFile(path)), fmt.Appendf(nil, `$1 println!("edit %d");`, c.edits))
	check(os.WriteFile(path, text, 0o644))
}

func (c *checkout) verify() {
	want := c.want
	if c.edits > 0 {
		want = fmt.Sprintf("edit %d\n%s", c.edits, want)
	}
	got := strings.TrimSpace(c.run(c.path, c.probe...))
	require(got == want, "%s printed %q, want %q", c.probe[0], got, want)
}
