// Package cargo describes Cargo, and the crates with which build scripts run compilers.
package cargo

import (
	"path"
	"slices"
	"strings"

	"github.com/vrift/vrift/internal/cache/toolchain"
	"github.com/vrift/vrift/internal/cache/toolchain/rust"
)

// Toolchain holds the programs that Cargo builds and runs. Cargo itself always runs, in
// the real checkout.
var Toolchain = &toolchain.Toolchain{
	Tools:          []*toolchain.Tool{buildScript},
	Tests:          []*toolchain.Tool{test, docTests},
	Builders:       []string{"cargo"},
	Drivers:        []*toolchain.Driver{driver, analyzer},
	RandomNames:    randomNames,
	BuildDirectory: buildDirectory,
	Built:          built,
	Settings: []toolchain.Setting{
		{Name: ".cargo/config.toml", Merged: true, Home: "CARGO_HOME"}, {Name: ".cargo/config", Merged: true, Home: "CARGO_HOME"},
	},
	Outputs: outputs,
}

// FormerRoot is where release 0.2 kept the build directories of a workspace.
const FormerRoot = "/vrift/cargo"

// IsFormerBuild reports whether a name in FormerRoot is one that release 0.2 gave:
// "root", or for a project in a subdirectory one that ends in a hash.
func IsFormerBuild(name string) bool {
	const hashLength = 16
	i := strings.LastIndexByte(name, '-')
	return name == "root" || i >= 0 && len(name[i+1:]) == hashLength && strings.Trim(name[i+1:], "0123456789abcdef") == ""
}

// locks are the files of which Cargo keeps one locked in the directory of a
// profile, such as target/debug, whatever the layout below that.
var locks = []string{".cargo-build-lock", ".cargo-lock"}

// buildDirectory returns the directory that holds the profiles, for a compiler
// that Cargo or a build script has started.
func buildDirectory(c toolchain.Call) (dir, lock string) {
	if c.Getenv("CARGO_MANIFEST_DIR") == "" {
		return "", ""
	}
	starts := slices.Concat(rust.Dependencies.Values(c.Args), []string{c.Getenv("OUT_DIR")}, rust.OutDir.Values(c.Args), []string{path.Dir(c.Path)})
	for _, start := range starts {
		for profile := path.Clean(start); path.IsAbs(profile) && profile != "/"; profile = path.Dir(profile) {
			for _, name := range locks {
				if info, err := c.Files.Look(profile+"/"+name, false); err == nil && info.Path == profile+"/"+name {
					return aboveTarget(c, path.Dir(profile)), info.Path
				}
			}
		}
	}
	return "", ""
}

// aboveTarget leaves the directory that Cargo adds for each target of a cross build.
func aboveTarget(c toolchain.Call, dir string) string {
	for _, target := range append(toolchain.Option{Flag: "--target"}.Values(c.Args), c.Getenv("TARGET")) {
		if strings.TrimSuffix(path.Base(target), ".json") == path.Base(dir) {
			return path.Dir(dir)
		}
	}
	return dir
}

// randomNames knows the source with which the cc crate asks a compiler for its
// family. Its name starts with a number.
func randomNames(c toolchain.Call) []string {
	for _, arg := range c.Args {
		if number, ok := strings.CutSuffix(path.Base(arg), "detect_compiler_family.c"); ok && number != "" && strings.Trim(number, "0123456789") == "" {
			return []string{path.Base(arg)}
		}
	}
	return nil
}
