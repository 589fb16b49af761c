// Package rust describes rustc, Clippy and rustdoc.
package rust

import (
	"path"
	"slices"
	"strings"

	"github.com/vrift/vrift/internal/cache/toolchain"
)

// Toolchain holds the Rust compiler and the tools that are built on it.
var Toolchain = &toolchain.Toolchain{
	Tools:       []*toolchain.Tool{compiler("rustc"), clippy(), documenter()},
	Libraries:   []string{"librustc_driver-", "libstd-"},
	Dispatchers: []string{"rustup"},
	Settings:    toolchain.Nearest("rust-toolchain.toml", "rust-toolchain", "clippy.toml", ".clippy.toml", "rustfmt.toml", ".rustfmt.toml"),
	Outputs:     toolchain.Outputs{Transient: isSession, Candid: []string{".rlib"}, Adapt: adaptRules},
}

// Options that name directories.
var (
	OutDir       = toolchain.Option{Flag: "--out-dir"}
	Dependencies = toolchain.Option{Flag: "-L", Prefix: "dependency="}
	incremental  = codegen("incremental=")
)

func codegen(prefix string) toolchain.Option { return toolchain.Option{Flag: "-C", Prefix: prefix} }

// reader is what all tools that read Rust have in common.
func reader(name string) *toolchain.Tool {
	return &toolchain.Tool{
		Traits:      toolchain.Compiler,
		Programs:    []string{name},
		Marks:       []string{"rustc_driver"},
		Subject:     subject,
		Package:     []string{"CARGO_PKG_NAME", "CARGO_PKG_VERSION"},
		Flags:       []string{"RUSTFLAGS", "RUSTDOCFLAGS"},
		Queries:     []string{"-vV", "--version", "--help", "--print=file-names"},
		Stdin:       []string{"-"},
		Display:     []string{"--diagnostic-width="},
		Tone:        []string{"RUST_BACKTRACE", "RUST_LIB_BACKTRACE"},
		ToneMark:    "backtrace",
		Chatter:     `{"$message_type":"artifact"`,
		Unlisted:    unlisted,
		Declared:    "# env-dep:",
		BareTargets: true,
		Outputs:     outputs,
		Twins:       []string{".rlib", ".rmeta", ".a"},
		Placed:      []string{"OUT_DIR"},
		Hint:        hint,
	}
}

func compiler(name string) *toolchain.Tool {
	t := reader(name)
	t.State, t.IsState = incremental, isState
	t.Verdicts = `error\[E\d{4}\]`
	t.Shared = []string{".rmeta", ".o", ".dwo"}
	t.Bulk, t.Opaque, t.Disguise = bulk, opaque, disguise
	return t
}

func clippy() *toolchain.Tool {
	t := compiler("clippy-driver")
	t.Ascends = []string{"clippy.toml", ".clippy.toml"}
	return t
}

func documenter() *toolchain.Tool {
	t := reader("rustdoc")
	t.Overwrites, t.Shares = false, true
	t.Skips = func(args []string) bool { return slices.Contains(args, "--test") }
	return t
}

func unlisted(c toolchain.Call) (unlisted, listed []string) {
	args := c.Args
	for _, prefix := range []string{"", "all=", "crate=", "native="} {
		for _, dir := range (toolchain.Option{Flag: Dependencies.Flag, Prefix: prefix}).Values(args) {
			if !strings.HasPrefix(dir, Dependencies.Prefix) {
				listed = append(listed, dir)
			}
		}
	}
	return Dependencies.Values(args), listed
}

// isState accepts vrift's own directory, and a crate's: its name and a hash in base 36.
func isState(name string) bool {
	i := strings.LastIndexByte(name, '-')
	hash := name[i+1:]
	return name == stateDir ||
		i > 0 && len(hash) >= 11 && len(hash) <= 13 && strings.Trim(hash, "0123456789abcdefghijklmnopqrstuvwxyz") == ""
}

func crateName(args []string) string {
	return strings.Join(toolchain.Option{Flag: "--crate-name"}.Values(args), "")
}

func isBuildScript(args []string) bool { return strings.HasPrefix(crateName(args), "build_script_") }

func source(args []string) string {
	if i := slices.IndexFunc(args, func(arg string) bool { return path.Ext(arg) == ".rs" }); i >= 0 {
		return args[i]
	}
	return ""
}

// subject tells apart the units that share a crate's name.
func subject(c toolchain.Call) string {
	args := c.Args
	name, dirs := crateName(args), OutDir.Values(args)
	switch {
	case name == "":
		return source(args)
	case name == "___":
		return "--print"
	case slices.Contains(args, "--test"):
		return name + " (test)"
	case isBuildScript(args) && len(dirs) > 0 && path.Base(dirs[0]) == "out": // PACKAGE/HASH/out
		return path.Base(path.Dir(path.Dir(dirs[0]))) + " (build script)"
	case isBuildScript(args) && len(dirs) > 0: // PACKAGE-HASH
		unit := path.Base(dirs[0])
		return unit[:max(strings.LastIndexByte(unit, '-'), 0)] + " (build script)"
	}
	return name
}

// unit returns the stem of a command's outputs.
func unit(args []string) string {
	return crateName(args) + strings.Join(codegen("extra-filename=").Values(args), "")
}

func outputs(args []string) []string {
	named := toolchain.Option{Flag: "-o"}.Values(args)
	if dirs, unit := OutDir.Values(args), unit(args); len(dirs) == 1 && unit != "" {
		named = append(named, dirs[0]+"/"+unit+".*", dirs[0]+"/lib"+unit+".*")
	}
	return named
}

// bulk picks libraries, and the programs of build scripts. Cargo builds a unit
// again if it cannot see them, and the dependency file is written each time.
func bulk(c toolchain.Call, parent string, outputs []string) (bulk []string, witness string) {
	for _, file := range outputs {
		switch ext := path.Ext(file); {
		case ext == ".d":
			witness = file
		case ext == ".rlib" || ext == ".rmeta" || ext == "" && isBuildScript(c.Args):
			bulk = append(bulk, file)
		}
	}
	if parent != "cargo" || witness == "" {
		return nil, ""
	}
	return bulk, witness
}

// hint knows a path dependency outside its workspace: Cargo gives its source by
// an absolute path, like a registry's, but does not cap its lints.
func hint(c toolchain.Call) string {
	if c.Getenv("CARGO_MANIFEST_DIR") != "" && path.IsAbs(source(c.Args)) && !slices.Contains(c.Args, "--cap-lints") {
		return "Cargo hashes the absolute path of a dependency outside its workspace, so this and its dependents hit only at that path"
	}
	return ""
}
