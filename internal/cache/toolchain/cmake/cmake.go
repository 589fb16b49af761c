// Package cmake describes the commands with which CMake probes a system.
package cmake

import (
	"path"
	"strings"

	"github.com/vrift/vrift/internal/cache/toolchain"
)

// Toolchain holds no compiler: CMake's probes run those of other toolchains.
var Toolchain = &toolchain.Toolchain{
	Tools:        []*toolchain.Tool{python},
	Tests:        []*toolchain.Tool{test},
	Drivers:      []*toolchain.Driver{driver},
	ClockReaders: []string{"cmake"},
	RandomNames:  randomNames,
	Outputs:      outputs,
}

// test is whatever CTest starts.
var test = &toolchain.Tool{
	Traits:  toolchain.TestProgram,
	Named:   func(string) bool { return true },
	After:   "ctest",
	Parents: []string{"ctest"},
	Subject: func(c toolchain.Call) string {
		return strings.Join(append([]string{path.Base(c.Path)}, c.Args...), " ")
	},
	Ambient: []string{"CTEST_PARALLEL_LEVEL", "CTEST_OUTPUT_ON_FAILURE"},
}

var driver = &toolchain.Driver{
	Name: "cmake",
	Idle: strings.Fields(`-E -N -h --help --version --install --list-presets --system-information --find-package
		--help-full --help-manual --help-command --help-module --help-policy --help-property --help-variable
		--help-command-list --help-module-list --help-policy-list --help-property-list --help-variable-list`),
	Valued:       strings.Fields("-A -B -C -D -G -H -L -S -T -U -W"),
	Directories:  []toolchain.Option{{Flag: "-S"}, {Flag: "--build"}},
	ProjectFiles: []string{"CMakeLists.txt", "CMakeCache.txt"},
}

// randomNames knows the directory and the target under which CMake builds a
// probe. CMake does not look for them in the probe's binaries.
func randomNames(c toolchain.Call) (names []string) {
	const dirPrefix, dirRandom = "TryCompile-", 6
	const targetPrefix, targetRandom = "cmTC_", 5
	if _, random, ok := strings.Cut(c.Dir, "/CMakeFiles/CMakeScratch/"+dirPrefix); ok && len(random) == dirRandom {
		names = append(names, dirPrefix+random)
	} else if !strings.HasSuffix(c.Dir, "/CMakeFiles/CMakeTmp") {
		return nil
	}
	for _, arg := range c.Args {
		if _, rest, ok := strings.Cut(arg, targetPrefix); ok && len(rest) >= targetRandom {
			return append(names, targetPrefix+rest[:targetRandom])
		}
	}
	return nil
}
