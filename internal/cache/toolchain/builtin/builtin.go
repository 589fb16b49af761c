// Package builtin lists the toolchains that vrift knows.
package builtin

import (
	"github.com/vrift/vrift/internal/cache/toolchain"
	"github.com/vrift/vrift/internal/cache/toolchain/binutils"
	"github.com/vrift/vrift/internal/cache/toolchain/cargo"
	"github.com/vrift/vrift/internal/cache/toolchain/cc"
	"github.com/vrift/vrift/internal/cache/toolchain/cmake"
	"github.com/vrift/vrift/internal/cache/toolchain/gnumake"
	"github.com/vrift/vrift/internal/cache/toolchain/ninja"
	"github.com/vrift/vrift/internal/cache/toolchain/probes"
	"github.com/vrift/vrift/internal/cache/toolchain/runtimes"
	"github.com/vrift/vrift/internal/cache/toolchain/rust"
)

// All holds every toolchain. Adding one takes a package, and a line here.
var All = toolchain.Set{
	rust.Toolchain,
	cargo.Toolchain,
	cc.Toolchain,
	binutils.Toolchain,
	cmake.Toolchain,
	probes.Toolchain,
	gnumake.Toolchain,
	ninja.Toolchain,
	runtimes.Toolchain,
}
