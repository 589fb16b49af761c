package confine

import (
	"path"
	"slices"
	"strings"

	"github.com/vrift/vrift/internal/proccache/profile"
)

// companions are the extensions of what compilers write beside their output.
var companions = []string{".d", ".dwo", ".gcno", ".su"}

// OwnOutputs returns a test for the files that a known tool's arguments name as
// its outputs. canonical resolves a directory, which may be relative.
func OwnOutputs(tool *profile.Profile, args []string, canonical func(dir string) string) func(file string) bool {
	if !tool.Known() {
		return func(string) bool { return false }
	}
	values := func(flag, prefix string) []string { return profile.Option{Flag: flag, Prefix: prefix}.Values(args) }
	named := values("-o", "")
	if len(named) == 0 && slices.Contains(args, "-c") {
		for _, arg := range args {
			if tool.IsSource(arg) {
				named = append(named, stem(path.Base(arg))+".o")
			}
		}
	}
	for _, file := range named {
		for _, ext := range companions {
			named = append(named, stem(file)+ext, file+ext)
		}
	}
	named = slices.Concat(named, values("-MF", ""), values("-Wp,-MD,", ""), values("-Wp,-MMD,", ""), values("-Wl,--dependency-file=", ""))
	if i := slices.IndexFunc(args, func(arg string) bool { return path.Ext(arg) == ".a" }); i >= 0 && tool == profile.For("ar") {
		named = []string{args[i]}
	}
	outDirs, unit := values("--out-dir", ""), strings.Join(append(values("--crate-name", ""), values("-C", "extra-filename=")...), "")

	return func(file string) bool {
		dir, name := path.Dir(file), path.Base(file)
		if bare, _, _ := strings.Cut(name, "."); unit != "" && len(outDirs) == 1 && (bare == unit || bare == "lib"+unit) && canonical(outDirs[0]) == dir {
			return true
		}
		return slices.ContainsFunc(named, func(n string) bool {
			parent, base := path.Split(n)
			return base == name && canonical(parent+".") == dir
		})
	}
}

func stem(file string) string { return strings.TrimSuffix(file, path.Ext(file)) }
