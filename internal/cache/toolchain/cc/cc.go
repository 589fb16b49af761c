// Package cc describes the drivers of GCC and Clang.
package cc

import (
	"path"
	"slices"
	"strings"

	"github.com/vrift/vrift/internal/cache/toolchain"
)

// Toolchain holds the compilers for C, C++ and Objective-C.
var Toolchain = &toolchain.Toolchain{
	Tools:       []*toolchain.Tool{driver},
	Helpers:     []string{"cc1", "cc1plus", "cc1obj", "collect2", "lto-wrapper", "lto1"},
	Libraries:   []string{"libLLVM", "libclang", "liblto_plugin.so"},
	Dispatchers: []string{"ccache", "sccache", "distcc", "icecc"},
	Forwarders:  []string{"sccache"},
	Makers:      []string{"make", "gmake", "ninja", "samu"},
	Settings:    toolchain.Nearest(".clang-format", ".clang-tidy"),
	Outputs:     leftovers,
}

// What the driver has in common with the programs that it runs.
var (
	Sources = []string{".c", ".cc", ".cpp", ".cxx", ".c++", ".C", ".m", ".mm", ".i", ".ii", ".s", ".S", ".sx", ".asm"}
	Locale  = []string{"LANG", "LANGUAGE", "LC_ALL", "LC_CTYPE", "LC_MESSAGES"}
	Objects = []string{".o", ".a"}
	Queries = []string{"--version", "--help", "-dumpmachine", "-print-sysroot"}
)

var driver = &toolchain.Tool{
	Traits:    toolchain.Compiler,
	Programs:  []string{"cc", "c++", "gcc", "g++", "clang", "clang++"},
	Marks:     []string{"COLLECT_GCC_OPTIONS", "CCC_OVERRIDE_OPTIONS"},
	Skips:     func(args []string) bool { return slices.Contains(args, "-wrapper") },
	Subject:   Subject,
	Queries:   Queries,
	Stdin:     []string{"-"},
	Sources:   Sources,
	Tone:      append([]string{"GCC_COLORS", "GCC_URLS", "TERM_URLS"}, Locale...),
	UsesTimes: usesTimes,
	Verdicts: `(?m)^\S+:\d+:\d+: (error: |fatal error: .*(No such file or directory|file not found)$)` +
		`|: undefined reference to |: cannot find -l\S+(: No such file or directory)?$` +
		`|: error: (unrecognized command.line option|unknown (argument|warning option)) `,
	Outputs:  Outputs,
	Rules:    rules,
	Opaque:   Opaque,
	Disguise: disguise,
	Twins:    Objects,
	Spells:   spells,
}

func isSource(arg string) bool {
	return !strings.HasPrefix(arg, "-") && slices.Contains(Sources, path.Ext(arg))
}

// Subject returns a command's first source, or else its output.
func Subject(c toolchain.Call) string {
	args := c.Args
	if i := slices.IndexFunc(args, isSource); i >= 0 {
		return args[i]
	} else if i := slices.Index(args, "-o"); i >= 0 && i+1 < len(args) {
		return args[i+1]
	}
	return ""
}

func values(args []string, flags ...string) (all []string) {
	for _, flag := range flags {
		all = append(all, toolchain.Option{Flag: flag}.Values(args)...)
	}
	return all
}

func rules(args []string) []string {
	return values(args, "-MF", "-Wp,-MD,", "-Wp,-MMD,", "-Wl,--dependency-file=")
}

// companions are the extensions of what compilers write beside their output.
var companions = []string{".d", ".dwo", ".gcno", ".su"}

// Outputs returns the files that a command names, and their companions.
func Outputs(args []string) []string {
	named := values(args, "-o")
	if len(named) == 0 && slices.Contains(args, "-c") {
		for _, arg := range args {
			if isSource(arg) {
				named = append(named, stem(path.Base(arg))+".o")
			}
		}
	}
	for _, file := range named {
		for _, ext := range companions {
			named = append(named, stem(file)+ext, file+ext)
		}
	}
	return append(named, rules(args)...)
}

func stem(file string) string { return strings.TrimSuffix(file, path.Ext(file)) }
