package main

import (
	"path/filepath"
	"slices"
	"strings"
)

// These builds have steps with random names, or a configure script. Each is timed in a
// new directory, with a cache that a build in another has filled.
func init() {
	registerOptional("autotools", func(b *bench) { libyaml(b).compare() })
	registerOptional("pip", func(b *bench) { pipExtension(b).compare() })
	registerOptional("cgo", func(b *bench) { cgoPackage(b).compare() })
	registerOptional("tests", compareCachedTests)
}

// scripted is a project that a shell script builds, with the compiler in CC.
type scripted struct {
	*bench
	title, source string
	build, probe  string   // the probe succeeds if the build has
	cached        []string // further flags of vrift run, for a row of their own
	target        target   // of that row
}

func (s scripted) compare() {
	ccache := []string{"env", "CCACHE_DIR=" + s.dir(), "CCACHE_BASEDIR=" + s.scratch, "CCACHE_NOHASHDIR=1", "CC=ccache gcc"}
	vrift := []string{"env", "CC=gcc", "vrift", "run"}
	ours := s.building("vrift run", vrift)
	ours.against, ours.target = "ccache with base_dir", atMost(1)
	contenders := []contender{s.building("plain", []string{"env", "CC=gcc"}), s.building(ours.against, ccache), ours}
	if s.cached != nil {
		contenders = append(contenders, s.building("vrift run "+strings.Join(s.cached, " "), slices.Concat(vrift, s.cached)).wanting(s.target))
	}
	for _, c := range contenders[1:] {
		c.turn()
	}
	s.bench.compare(s.title+", warm, in another directory", contenders...)
}

func (s scripted) building(name string, front []string) contender {
	var dir string
	return contender{
		name:   name,
		before: func() { dir = s.dir(); s.run(dir, "cp", "-a", s.source+"/.", ".") },
		run:    func() { s.run(dir, append(slices.Clone(front), "sh", "-ec", s.build)...) },
		check:  func() { s.run(dir, "sh", "-ec", s.probe) },
	}
}

func libyaml(b *bench) scripted {
	source := b.fixture("libyaml-0.2.5", func(dir string) {
		b.run(dir, "sh", "-ec", `curl -fsSL http://deb.debian.org/debian/pool/main/liby/libyaml/libyaml_0.2.5.orig.tar.gz | tar -xz --strip-components=1
			autoreconf -fi; rm -r autom4te.cache`)
	})
	return scripted{
		bench: b, title: "libyaml 0.2.5, configure and make", source: source,
		build: "./configure -q; make -s -j$(nproc)", probe: "tests/run-parser examples/anchors.yaml | grep SUCCESS",
		cached: []string{"--stable", "--cache", "configure"}, target: atMost(0.15),
	}
}

func pipExtension(b *bench) scripted {
	packages := b.fixture("pip-regex-2024.11.6", func(dir string) {
		b.run(dir, "sh", "-ec", "pip3 download -q --no-deps --no-binary :all: --use-pep517 regex==2024.11.6; pip3 download -q setuptools wheel")
	})
	return scripted{
		bench: b, title: "pip install of regex 2024.11.6, from source", source: b.dir(),
		build: "pip3 install -q --no-cache-dir --no-index --use-pep517 --find-links '" + packages + "' --target site regex",
		probe: `PYTHONPATH=site python3 -c 'import regex; assert regex.match(r"\p{L}+", "é")'`,
	}
}

// cgoPackage has Go's own cache filled with all but the package that uses C.
func cgoPackage(b *bench) scripted {
	source := b.dir()
	b.run(source, "cp", filepath.Join(b.repo, "go.mod"), filepath.Join(b.repo, "go.sum"), ".")
	b.run(source, "sh", "-ec", `printf 'package main\nimport "github.com/bmatsuo/lmdb-go/lmdb"\nfunc main() { println(lmdb.VersionString()) }\n' >main.go
		for CC in gcc "ccache gcc"; do
			CC=$CC CCACHE_DISABLE=1 GOCACHE=$PWD/cache go build $(go list -deps . | grep -v '^github.com/')
		done`)
	return scripted{
		bench: b, title: "go build of LMDB's binding, with cgo", source: source,
		build: "GOCACHE=$PWD/cache go build -buildvcs=false -o app .", probe: "./app 2>&1 | grep LMDB",
	}
}

// compareCachedTests times `cargo test` in a new worktree, from nothing built.
func compareCachedTests(b *bench) {
	p := dayProjects["ripgrep"](b)
	testing := func(t tool) contender {
		d := b.newDesk(t, p)
		b.atEnd = append(b.atEnd, d.close)
		if t.role == asOurs {
			d.test()
		}
		return contender{name: t.name, before: func() { d.addWorktree(d.worktrees[0]) }, run: d.test, check: func() {
			require(d.passed > 400, "%s passed %d tests", t.name, d.passed)
		}}
	}
	b.compare(p.title+": cargo test in a new worktree",
		testing(tool{name: plainName, front: livingIn}),
		testing(vriftTool("", "vrift run --cache-tests")).wanting(atMost(0.05)))
}
