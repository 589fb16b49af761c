// Package profile holds what vrift knows about the tools that it caches by
// default. A profile only ever names what is no input; all else is observed.
package profile

import (
	"path"
	"slices"
	"strings"
)

// Profile describes a family of tools. The zero value assumes nothing, and is
// the profile of a program that is cached on request.
type Profile struct {
	// Programs are the tools' names, without target prefix and version suffix.
	Programs []string
	// Overwrites is set if the tool does the same whether or not an old output
	// is there. An archiver does not.
	Overwrites bool
	// Shares is set if instances update common files under a lock of their own.
	Shares bool

	// Inert is set for an unknown program that is at least known to use no
	// inherited descriptor, and no variable but through getenv or a script.
	Inert bool

	// Skip are arguments with which the tool runs other people's programs.
	Skip []string
	// Stdin are arguments that make it read standard input. With Filter, it
	// also does when no argument is a source.
	Stdin  []string
	Filter bool
	// Sources are the extensions of arguments whose content goes into the key,
	// so that the many conftest.c of a configure script do not crowd one key.
	Sources []string
	// Display are prefixes of arguments that only shape diagnostics.
	Display []string
	// Chatter is the prefix of lines on standard error that are no diagnostics.
	Chatter string

	// Unlisted and Scratch are options whose value is a directory: one whose
	// listing is no input, and one of incremental state.
	Unlisted, Scratch Option
	// Listed are the kinds of Unlisted's option that do make the listing count.
	Listed []string
	// EnvDep is set if source code can read variables through the tool. It is the
	// prefix of the lines of a dependency file that name them.
	EnvDep string
	// Verdicts are messages that show a failure to come from the inputs, and not
	// from a lack of memory or disk. Only such failures are cached.
	Verdicts string
}

// Option is an option with a prefixed value, such as "-C incremental=DIR".
type Option struct{ Flag, Prefix string }

const cVerdicts = `(?m)^\S+:\d+:\d+: (error: |fatal error: .*(No such file or directory|file not found)$)` +
	`|: undefined reference to |: cannot find -l\S+(: No such file or directory)?$` +
	`|: error: (unrecognized command.line option|unknown (argument|warning option)) `

var cSources = []string{".c", ".cc", ".cpp", ".cxx", ".c++", ".C", ".m", ".mm", ".i", ".ii", ".s", ".S", ".sx", ".asm"}

var rustc = Profile{
	Programs:   []string{"rustc", "clippy-driver"},
	Overwrites: true,
	Stdin:      []string{"-"},
	Display:    []string{"--diagnostic-width="},
	Chatter:    `{"$message_type":"artifact"`,
	Unlisted:   Option{"-L", "dependency="},
	Listed:     []string{"", "all=", "crate=", "native="},
	Scratch:    Option{"-C", "incremental="},
	EnvDep:     "# env-dep:",
	Verdicts:   `error\[E\d{4}\]`,
}

var profiles = []*Profile{
	&rustc,
	{
		Programs: []string{"rustdoc"},
		Shares:   true,
		Skip:     []string{"--test"},
		Stdin:    rustc.Stdin, Display: rustc.Display, Chatter: rustc.Chatter,
		Unlisted: rustc.Unlisted, Listed: rustc.Listed, EnvDep: rustc.EnvDep,
	},
	{
		Programs:   []string{"cc", "c++", "gcc", "g++", "clang", "clang++"},
		Overwrites: true,
		Skip:       []string{"-wrapper"},
		Stdin:      []string{"-"},
		Sources:    cSources,
		Verdicts:   cVerdicts,
	},
	{Programs: []string{"as"}, Overwrites: true, Stdin: []string{"-", "--"}, Filter: true, Sources: cSources},
	{Programs: []string{"ld", "ld.bfd", "ld.gold", "ld.lld"}, Overwrites: true},
	{Programs: []string{"ar", "ranlib"}, Stdin: []string{"-M"}},
}

// helpers are the other programs that the tools run, and with libraries they
// make up the toolchains' own code.
var (
	helpers = []string{
		"cc1", "cc1plus", "cc1obj", "collect2", "lto-wrapper", "lto1", "lld", "rust-lld", "strip", "objcopy", "dwp",
	}
	libraries = []string{
		"librustc_driver-", "libstd-", "libLLVM", "libclang", "LLVMgold.so", "liblto_plugin.so", "libbfd-", "libc.so", "ld-linux",
	}
	// dispatchers stand in for a tool under its name, and then run the real one.
	dispatchers = []string{"rustup", "ccache", "sccache", "distcc", "icecc"}
)

// Known reports whether p is the profile of a known tool.
func (p *Profile) Known() bool { return len(p.Programs) > 0 }

// For returns the profile of the program at file, or nil.
func For(file string) *Profile {
	name := tool(path.Base(file))
	for _, p := range profiles {
		if slices.Contains(p.Programs, name) {
			return p
		}
	}
	return nil
}

// Toolchain reports whether file is a program or library of a known toolchain,
// as opposed to a plug-in or a wrapper.
func Toolchain(file string) bool {
	name := path.Base(file)
	return For(name) != nil || slices.Contains(helpers, tool(name)) ||
		slices.ContainsFunc(libraries, func(prefix string) bool { return strings.HasPrefix(name, prefix) })
}

// Dispatcher reports whether the canonical path file only leads on to a tool.
func Dispatcher(file string) bool { return slices.Contains(dispatchers, path.Base(file)) }

// PeeksAtOutput reports whether the program at file opens its old output, just
// so that the kernel frees it in the background after the unlink.
func PeeksAtOutput(file string) bool { return strings.HasSuffix(tool(path.Base(file)), "lld") }

// SeedsItself reports whether the program at file reads /dev/urandom whenever it
// starts, where other runtimes call getrandom.
func SeedsItself(file string) bool { return strings.HasPrefix(path.Base(file), "perl") }

// tool strips what surrounds a tool's name: x86_64-linux-gnu-gcc-ar-12 is "ar".
func tool(name string) string {
	name = strings.TrimSuffix(strings.TrimSuffix(name, "-posix"), "-win32")
	if i := strings.LastIndexByte(name, '-'); i > 0 && strings.Trim(name[i+1:], "0123456789.") == "" {
		name = name[:i]
	}
	i := strings.LastIndexByte(name, '-')
	if i < 0 {
		return name
	}
	// A target has at least three parts, so the script run-clang is no compiler.
	if prefix := name[:i]; strings.Count(prefix, "-") >= 2 || slices.Contains([]string{"gcc", "llvm", "musl", "avr"}, prefix) {
		return name[i+1:]
	}
	return name
}
