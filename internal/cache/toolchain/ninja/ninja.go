// Package ninja describes Ninja.
package ninja

import (
	"strings"

	"github.com/vrift/vrift/internal/cache/toolchain"
)

// Toolchain has no tools of its own: Ninja always runs.
var Toolchain = &toolchain.Toolchain{
	Drivers: []*toolchain.Driver{{
		Name:         "ninja",
		Idle:         strings.Fields("-n -t -h --help --version"),
		Valued:       strings.Fields("-C -d -f -w"),
		Directories:  []toolchain.Option{{Flag: "-C"}},
		ProjectFiles: strings.Fields("build.ninja CMakeLists.txt meson.build"),
	}},
	Outputs: outputs,
}
