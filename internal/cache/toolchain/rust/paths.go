package rust

import (
	"bytes"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/fspath"
	"github.com/vrift/vrift/internal/cache/toolchain"
	"github.com/vrift/vrift/internal/vfs/observe"
)

// stateDir holds, below the directory of incremental state, that of disguised
// commands. rustc drops the state that it finds if its directory's name differs,
// so with one for each, vrift and plain Cargo can take turns.
const stateDir = "vrift"

// opaque returns the option with which a path could hide from a search, or a fixed
// name would be put to more use than being recorded.
func opaque(args []string) string {
	for _, option := range codegen("").Values(args) {
		name, value, _ := strings.Cut(option, "=")
		name = strings.ReplaceAll(name, "_", "-")
		off := slices.Contains([]string{"n", "no", "off", "false"}, value)
		switch {
		case slices.Contains([]string{"lto", "linker-plugin-lto", "instrument-coverage", "profile-generate", "rpath"}, name) && !off,
			strings.HasPrefix(name, "link-arg") && (strings.Contains(value, "compress-debug-sections") || strings.Contains(value, "-gz")):
			return "-C " + name
		}
	}
	for _, option := range slices.Concat(toolchain.Option{Flag: "-Z"}.Values(args), toolchain.Option{Flag: "--emit"}.Values(args)) {
		if strings.Contains(option, "debuginfo-compression") || strings.Contains(option, "llvm-") || slices.Contains(strings.Split(option, ","), "asm") {
			return option
		}
	}
	// Libraries carry bitcode unless told otherwise. Cargo leaves it in only for LTO.
	library := slices.ContainsFunc(toolchain.Option{Flag: "--crate-type"}.Values(args), func(kind string) bool { return strings.HasSuffix(kind, "lib") })
	links := !slices.ContainsFunc(toolchain.Option{Flag: "--emit"}.Values(args), func(kinds string) bool { return !strings.Contains(kinds, "link") })
	if library && links && !slices.Contains(codegen("embed-bitcode=").Values(args), "no") {
		return "embedded bitcode"
	}
	return ""
}

// disguise shows rustc the fixed names for its directory, its outputs and its
// libraries. All three go into the incremental state. Variables keep their true
// values, so that a search finds what the code has baked in.
func disguise(c toolchain.Call) toolchain.Disguise {
	for _, rule := range (toolchain.Option{Flag: "--remap-path-prefix"}).Values(c.Args) {
		from := strings.TrimSuffix(rule[:max(strings.LastIndexByte(rule, '='), 0)], "/")
		if _, above := fspath.Cut(c.Dir, from); from == "" || above && c.Names.Holds(c.Dir) || c.Names.Holds(from) {
			return toolchain.Disguise{} // the project's own map wins, and needs the true names
		}
	}
	if c.UsesResponseFile() || slices.ContainsFunc(c.Args, func(arg string) bool { return strings.HasPrefix(arg, "--print") }) {
		return toolchain.Disguise{}
	}
	d := toolchain.Disguise{Args: slices.Clone(c.Args), Directory: true}
	OutDir.Rewrite(d.Args, c.Names.Fix)
	Dependencies.Rewrite(d.Args, c.Names.Fix)
	toolchain.Option{Flag: "--extern"}.Rewrite(d.Args, c.Names.FixText)
	incremental.Rewrite(d.Args, func(dir string) string {
		d.State = c.Abs(dir) + "/" + stateDir
		return dir + "/" + stateDir
	})
	d.Scratch = scratch(c, d.State)
	if out := c.Getenv("OUT_DIR"); c.Names.Holds(out) && mayMap(c, out) {
		// The option itself goes into the incremental state, with its true path.
		d.Args, d.State = append(d.Args, "--remap-path-prefix="+out+"="+c.Names.Fix(out)), ""
	}
	return d
}

// scratch names the incremental state, and the objects that rustc removes once it has linked them.
func scratch(c toolchain.Call, state string) (patterns []observe.Pattern) {
	if c.Names.Holds(state) {
		patterns = append(patterns, observe.Pattern{Prefix: state + "/"})
	}
	keepsObjects := slices.ContainsFunc(c.Args, func(arg string) bool {
		arg = strings.ReplaceAll(arg, "_", "-")
		return strings.Contains(arg, "save-temps") || strings.Contains(arg, "split-debuginfo") || toolchain.HasPrefix(arg, "-Z", "--target")
	}) || slices.ContainsFunc(toolchain.Option{Flag: "--emit"}.Values(c.Args), func(kinds string) bool { return strings.Contains(kinds, "obj") })
	if dirs := OutDir.Values(c.Args); len(dirs) == 1 && c.Names.Holds(dirs[0]) && unit(c.Args) != "" && !keepsObjects {
		patterns = append(patterns, observe.Pattern{Prefix: dirs[0] + "/" + unit(c.Args) + ".", Suffix: ".rcgu.o"})
	}
	return patterns
}

// mayMap reports whether dir holds generated sources, and none of them asks for
// its own name, which would show the fixed one.
func mayMap(c toolchain.Call, dir string) (found bool) {
	const maxDirectories = 64
	for queue, seen := []string{dir}, 0; seen < min(len(queue), maxDirectories); seen++ {
		names, _ := c.Files.List(queue[seen])
		for _, n := range names {
			switch file := queue[seen] + "/" + n.Name; {
			case n.Type == unix.DT_DIR:
				queue = append(queue, file)
			case path.Ext(file) != ".rs":
			case bytes.Contains(c.Read(file), []byte("file!")):
				return false
			default:
				found = true
			}
		}
	}
	return found
}
