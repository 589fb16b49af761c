// Package gnumake describes GNU Make.
package gnumake

import (
	"strings"

	"github.com/vrift/vrift/internal/cache/toolchain"
)

// Toolchain has no tools of its own: Make always runs.
var Toolchain = &toolchain.Toolchain{
	Drivers: []*toolchain.Driver{{
		Name:         "make",
		Idle:         strings.Fields("-n --just-print --dry-run --recon -q --question -t --touch -v --version -h --help --print-targets"),
		Valued:       strings.Fields("-C -E -f -I -O -o -W"),
		Directories:  []toolchain.Option{{Flag: "-C"}, {Flag: "--directory"}},
		ProjectFiles: strings.Fields("GNUmakefile makefile Makefile CMakeLists.txt configure"),
	}},
}
