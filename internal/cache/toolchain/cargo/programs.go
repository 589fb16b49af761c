package cargo

import (
	"path"
	"slices"
	"strings"

	"github.com/vrift/vrift/internal/base/fspath"
	"github.com/vrift/vrift/internal/cache/toolchain"
)

// buildScript is a build script's program. What it reads, asks for and writes
// decides, whatever it declares to Cargo.
var buildScript = &toolchain.Tool{
	Traits:   toolchain.ProjectProgram,
	Named:    func(name string) bool { return toolchain.HasPrefix(name, "build-script-", "build_script_") },
	Parents:  []string{"cargo"},
	Given:    "CARGO_CFG_TARGET_ARCH",
	Subject:  func(c toolchain.Call) string { return c.Getenv("CARGO_PKG_NAME") },
	Package:  []string{"CARGO_PKG_NAME", "CARGO_PKG_VERSION"},
	Ambient:  append([]string{"NUM_JOBS"}, ambient...),
	Unlisted: libraryDirs,
}

// libraryDirs returns the directories that Cargo has put on a script's library path. It
// fills them while the script runs, and bindgen lists them in its search for libclang.
func libraryDirs(c toolchain.Call) (unlisted, listed []string) {
	for dir := range strings.SplitSeq(c.Getenv("LD_LIBRARY_PATH"), ":") {
		if c.Names.Build != "" && fspath.Below(dir, c.Names.Build) && !fspath.Within(dir, c.Getenv("OUT_DIR")) &&
			(path.Base(dir) == "deps" || fspath.Below(c.Getenv("OUT_DIR"), dir)) {
			unlisted = append(unlisted, dir)
		}
	}
	return unlisted, nil
}

// test is a program with unit or integration tests.
var test = &toolchain.Tool{
	Traits:  toolchain.TestProgram,
	Named:   hasUnitHash,
	Parents: []string{"cargo", "cargo-nextest"},
	Skips:   func(args []string) bool { return slices.Contains(args, "--bench") || slices.Contains(args, "--list") },
	Subject: func(c toolchain.Call) string {
		name := path.Base(c.Path)
		words := []string{name[:strings.LastIndexByte(name, '-')]}
		return strings.Join(append(words, slices.DeleteFunc(slices.Clone(c.Args), func(arg string) bool { return strings.HasPrefix(arg, "-") })...), " ")
	},
	Ambient: testAmbient,
}

// docTests is rustdoc, which compiles the examples of a crate and runs them.
var docTests = &toolchain.Tool{
	Traits:   toolchain.TestProgram,
	Programs: []string{"rustdoc"},
	Marks:    []string{"rustc_driver"},
	Parents:  []string{"cargo"},
	Skips:    func(args []string) bool { return !slices.Contains(args, "--test") },
	Subject:  func(c toolchain.Call) string { return c.Getenv("CARGO_CRATE_NAME") + " (doc tests)" },
	Ambient:  testAmbient,
}

// ambient are the settings of Cargo's own that change nothing of what it builds. The
// library path, whose order may vary, counts by what is found on it.
var ambient = []string{"LD_LIBRARY_PATH", "CARGO_BUILD_JOBS", "CARGO_TERM_*", "CARGO_TARGET_DIR", "CARGO_BUILD_TARGET_DIR", "CARGO_BUILD_BUILD_DIR"}

var testAmbient = append([]string{"NEXTEST_RUN_ID", "NEXTEST_ATTEMPT_ID", "NEXTEST_TEST_GLOBAL_SLOT", "NEXTEST_TEST_GROUP_SLOT"}, ambient...)

// hasUnitHash accepts NAME-0123456789abcdef. A program that `cargo run` starts has no hash.
func hasUnitHash(name string) bool {
	i := strings.LastIndexByte(name, '-')
	return i > 0 && len(name)-i == 17 && strings.Trim(name[i+1:], "0123456789abcdef") == ""
}
