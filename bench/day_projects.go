package main

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// dayProject is what a working day is spent on.
type dayProject struct {
	title, source          string
	output                 string                  // the directory that a build fills
	configure, build, test []string                // only build is needed
	program, library       site                    // a library is optional
	probe                  func(dir string) string // runs what was built, from a plain shell
	want                   string                  // is among what that prints
}

func (p *dayProject) usesCargo() bool { return p.build[0] == "cargo" }

// site is a function that an edit gives a new first statement, which prints a line.
type site struct {
	file, opening string // opening ends with the function's brace
}

func (s site) edit(dir, line string) {
	path := filepath.Join(dir, s.file)
	statement := ` puts("%s");`
	if filepath.Ext(path) == ".rs" {
		statement = ` println!("%s");`
	}
	text, pattern := string(must(os.ReadFile(path))), regexp.MustCompile(regexp.QuoteMeta(s.opening)+".*")
	require(pattern.MatchString(text), "%s has no %q", path, s.opening)
	check(os.WriteFile(path, []byte(pattern.ReplaceAllLiteralString(text, s.opening+fmt.Sprintf(statement, line))), 0o644))
}

var dayProjects = map[string]func(*bench) *dayProject{
	"ripgrep": func(b *bench) *dayProject {
		p := ripgrep(b)
		p.title, p.source = "ripgrep "+ripgrepVersion+", nine crates", ripgrepWorkspace(b)
		p.probe, p.want = []string{"target/debug/rg", "-m1", "^fn main", "build.rs"}, "fn main() {"
		return p.day("fn main() -> ExitCode {", site{"crates/grep-searcher/src/searcher/mod.rs", "pub fn new() -> SearcherBuilder {"})
	},
	"large":      func(b *bench) *dayProject { return largeProject(b).day("fn main() -> anyhow::Result<()> {", site{}) },
	"googletest": googletestDay,
	// This one takes seconds, and serves to try the suite itself.
	"tiny": func(b *bench) *dayProject {
		return cargoProject{
			bench: b, title: "Two tiny crates", source: filepath.Join(b.repo, "bench/testdata/tiny"), mainFile: "src/main.rs",
			probe: []string{"target/debug/tiny"}, want: "42",
		}.day("fn main() {", site{"answer/src/lib.rs", "pub fn answer() -> u32 {"})
	},
}

func dayProjectNames() []string { return slices.Sorted(maps.Keys(dayProjects)) }

func (p cargoProject) day(mainOpening string, library site) *dayProject {
	p.run(p.source, "cargo", "fetch", "--locked")
	return &dayProject{
		title: p.title, source: p.source, output: "target",
		build: strings.Fields("cargo build --frozen"), test: strings.Fields("cargo test --frozen"),
		program: site{p.mainFile, mainOpening}, library: library,
		probe: func(dir string) string { return p.run(dir, p.probe...) }, want: p.want,
	}
}

func googletestDay(b *bench) *dayProject {
	g := newGoogletest(b)
	return &dayProject{
		title: "googletest, CMake and Ninja, Debug", source: googletestSource, output: "build",
		configure: strings.Fields("cmake -B build -G Ninja -DCMAKE_BUILD_TYPE=Debug"), build: strings.Fields("ninja -C build"),
		program: site{"googlemock/src/gmock_main.cc", "int main(int argc, char** argv) {"},
		library: site{"googletest/src/gtest.cc", "void InitGoogleTest(int* argc, char** argv) {"},
		probe:   g.runProbe, want: probePassed,
	}
}
