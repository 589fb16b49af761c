// Package binutils describes assemblers, linkers and archivers, GNU's and LLVM's.
package binutils

import (
	"path"
	"slices"

	"github.com/vrift/vrift/internal/cache/toolchain"
	"github.com/vrift/vrift/internal/cache/toolchain/cc"
)

// Toolchain holds as, ld, ar and ranlib.
var Toolchain = &toolchain.Toolchain{
	Tools:     []*toolchain.Tool{assembler, linker, archiver},
	Helpers:   []string{"lld", "rust-lld", "strip", "objcopy", "dwp"},
	Libraries: []string{"libbfd-", "LLVMgold.so"},
	Peekers:   []string{"lld", "ld.lld", "rust-lld"},
}

// marks holds a library that the tools need, or what a static build prints.
var marks = []string{"libbfd-", "GNU Binutils", "libLLVM", "LLVM ERROR", "GNU gold", "lld-wrapper"}

var assembler = &toolchain.Tool{
	Traits:   toolchain.Compiler,
	Programs: []string{"as"},
	Marks:    marks,
	Subject:  cc.Subject,
	Queries:  cc.Queries,
	Tone:     cc.Locale,
	Stdin:    []string{"-", "--"},
	Filter:   true,
	Sources:  cc.Sources,
	Outputs:  cc.Outputs,
	Opaque:   cc.Opaque,
}

var linker = &toolchain.Tool{
	Traits:   toolchain.Compiler,
	Programs: []string{"ld", "ld.bfd", "ld.gold", "ld.lld"},
	Marks:    marks,
	Subject:  cc.Subject,
	Queries:  cc.Queries,
	Tone:     cc.Locale,
	Outputs:  cc.Outputs,
	Opaque:   cc.Opaque,
	Twins:    cc.Objects,
}

var archiver = &toolchain.Tool{
	Traits:   updating(toolchain.Compiler),
	Programs: []string{"ar", "ranlib"},
	Marks:    append([]string{"lto_plugin"}, marks...), // gcc-ar is a wrapper
	Queries:  cc.Queries,
	Tone:     cc.Locale,
	Stdin:    []string{"-M"},
	Outputs:  archive,
	Twins:    []string{".o"},
	Subject:  func(c toolchain.Call) string { return path.Join(archive(c.Args)...) },
}

// updating is for a tool that adds to an old output.
func updating(t toolchain.Traits) toolchain.Traits {
	t.Overwrites = false
	return t
}

func archive(args []string) []string {
	if i := slices.IndexFunc(args, func(arg string) bool { return path.Ext(arg) == ".a" }); i >= 0 {
		return args[i : i+1]
	}
	return nil
}
