package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
)

func init() { register("googletest", compareGoogletest) }

const googletestSource = "/usr/src/googletest"

func compareGoogletest(b *bench) {
	_, err := os.Stat(googletestSource)
	require(err == nil, "%v; install Debian's package googletest", err)

	// A test program, compiled once, shows that each build's libraries work.
	probe := b.dir()
	check(os.WriteFile(probe+"/probe.cc", []byte("#include <gmock/gmock.h>\nTEST(A, B) { EXPECT_THAT(2, testing::Gt(1)); }\n"), 0o644))
	b.run(probe, "c++", "-c", "-I"+googletestSource+"/googletest/include", "-I"+googletestSource+"/googlemock/include", "probe.cc")

	var dir string
	renew := func() { dir = b.clone(googletestSource) }
	build := func(wrapper ...string) {
		b.run(dir, slices.Concat(wrapper, []string{"sh", "-ec", "cmake -B build -G Ninja -DCMAKE_BUILD_TYPE=Debug; ninja -C build"})...)
	}
	building := func(name string, before func(), wrapper ...string) contender {
		return contender{name: name, before: before, run: func() { build(wrapper...) }, check: func() {
			lib := filepath.Join(dir, "build/lib")
			b.run(probe, "c++", "probe.o", "-pthread", lib+"/libgmock_main.a", lib+"/libgmock.a", lib+"/libgtest.a")
			out := b.run(probe, "./a.out")
			require(strings.Contains(out, "[  PASSED  ] 1 test."), "a test linked with the libraries printed:\n%s", out)
		}}
	}
	clean := func() { check(os.RemoveAll(dir + "/build")) }

	// The replay in another directory has a home of its own, filled once.
	renew()
	build("vrift", "run", "--stable")
	stableHome := b.home
	b.compare("googletest, CMake configure and Ninja, Debug",
		building("plain", renew),
		building("vrift, cold", func() { b.newHome(); renew() }, "vrift", "run").wanting(atMost(1.03)),
		building("vrift, same directory", clean, "vrift", "run").wanting(atMost(0.05)),
		building("vrift, another directory, --stable", func() {
			b.stopDaemon()
			b.home = stableHome
			renew()
		}, "vrift", "run", "--stable").wanting(atMost(0.05)),
	)
}
