// Package runtimes describes the habits of language runtimes, whose programs
// are cached only on request, and the packages that are installed for them.
package runtimes

import "github.com/vrift/vrift/internal/cache/toolchain"

// Toolchain has no tools of its own.
var Toolchain = &toolchain.Toolchain{
	Libraries:    []string{"libc.so", "ld-linux"},
	ClockReaders: []string{"git", "make", "gmake", "ninja", "sh", "dash", "bash", "pkg-config", "pkgconf"},
	Seeders:      []string{"perl"},
	Scratch:      []string{"/tmp/hsperfdata_"}, // the counters of every Java machine
	Settings:     toolchain.Nearest("go.work", ".python-version", ".node-version", ".nvmrc"),
	Outputs:      outputs,
}
