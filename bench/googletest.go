package main

import (
	"os"
	"slices"
	"strings"
)

func init() { register("googletest", compareGoogletest) }

func compareGoogletest(b *bench) {
	g := newGoogletest(b)
	// The replay with --stable has a home of its own, filled once.
	g.renew()
	g.build("vrift", "run", "--stable")
	stableHome := b.home
	b.compare("googletest, CMake configure and Ninja, Debug",
		g.building("plain", g.renew),
		g.building("vrift, cold", func() { b.newHome(); g.renew() }, "vrift", "run").wanting(atMost(1.03)),
		g.building("vrift, same directory", g.clean, "vrift", "run").wanting(atMost(0.05)),
		g.building("vrift, another directory", g.renew, "vrift", "run"),
		g.building("vrift, another directory, --stable", func() {
			b.stopDaemon()
			b.home = stableHome
			g.renew()
		}, "vrift", "run", "--stable").wanting(atMost(0.05)),
	)
}

const googletestSource = "/usr/src/googletest"

// googletest is a copy of googletest's sources.
type googletest struct {
	*bench
	path  string
	probe string // holds a compiled test, which shows that a build's libraries work
}

func newGoogletest(b *bench) googletest {
	_, err := os.Stat(googletestSource)
	require(err == nil, "%v; install Debian's package googletest", err)
	probe := b.dir()
	check(os.WriteFile(probe+"/probe.cc", []byte("#include <gmock/gmock.h>\nTEST(A, B) { EXPECT_THAT(2, testing::Gt(1)); }\n"), 0o644))
	b.run(probe, "c++", "-c", "-I"+googletestSource+"/googletest/include", "-I"+googletestSource+"/googlemock/include", "probe.cc")
	return googletest{bench: b, probe: probe}
}

func (g *googletest) renew() { g.path = g.clone(googletestSource) }

func (g *googletest) clean() { check(os.RemoveAll(g.path + "/build")) }

func (g *googletest) build(wrapper ...string) {
	g.run(g.path, slices.Concat(wrapper, []string{"sh", "-ec", "cmake -B build -G Ninja -DCMAKE_BUILD_TYPE=Debug; ninja -C build"})...)
}

func (g *googletest) building(name string, before func(), wrapper ...string) contender {
	return contender{name: name, before: before, run: func() { g.build(wrapper...) }, check: func() {
		out := g.runProbe(g.path)
		require(strings.Contains(out, probePassed), "a test linked with the libraries printed:\n%s", out)
	}}
}

const probePassed = "[  PASSED  ] 1 test."

// runProbe links the test with the libraries built in dir, and returns what it prints.
func (g *googletest) runProbe(dir string) string {
	lib := dir + "/build/lib/"
	g.run(g.probe, "c++", "probe.o", "-pthread", lib+"libgmock_main.a", lib+"libgmock.a", lib+"libgtest.a")
	return g.run(g.probe, "./a.out")
}
