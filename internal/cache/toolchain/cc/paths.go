package cc

import (
	"path"
	"slices"
	"strings"

	"github.com/vrift/vrift/internal/cache/toolchain"
)

// Opaque returns the argument that asks for a format in which no path can be found.
func Opaque(args []string) string {
	for _, arg := range args {
		compresses := strings.HasPrefix(arg, "-gz") || strings.Contains(arg, "-compress-debug-sections")
		switch {
		case compresses && !strings.HasSuffix(arg, "none"),
			toolchain.HasPrefix(arg, "-flto", "-fcoverage-mapping", "-emit-llvm", "-emit-pch", "-emit-ast", "-fembed-bitcode", "-fmodule", "--precompile"),
			strings.HasSuffix(arg, "-header"):
			return arg
		}
	}
	if slices.ContainsFunc(values(args, "-o"), func(file string) bool { return slices.Contains([]string{".gch", ".pch", ".pcm"}, path.Ext(file)) }) {
		return "a precompiled header"
	}
	return ""
}

// disguise maps the paths in debugging information. The compiler goes on working
// with the true ones, so __FILE__ and messages are as without vrift.
func disguise(c toolchain.Call) toolchain.Disguise {
	describes := slices.ContainsFunc(c.Args, func(arg string) bool { return strings.HasPrefix(arg, "-g") && arg != "-g0" })
	// A project's own map wins, and a command that shows its arguments shows only its own.
	own := slices.ContainsFunc(c.Args, func(arg string) bool {
		return strings.Contains(arg, "-prefix-map") || strings.Contains(arg, "-compilation-dir") || arg == "-v" || arg == "-###"
	})
	if !describes || own || c.UsesResponseFile() || !slices.ContainsFunc(c.Args, isSource) || slices.Contains(c.Args, "-E") {
		return toolchain.Disguise{}
	}
	var maps []string
	for _, p := range slices.Backward(c.Names.Pairs()) { // the last that matches wins
		maps = append(maps, "-fdebug-prefix-map="+p.True+"="+p.Fixed)
	}
	return toolchain.Disguise{Args: slices.Concat(c.Args, maps)}
}
