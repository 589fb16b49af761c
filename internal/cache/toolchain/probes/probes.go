// Package probes describes the build tools that run compilers under random names, or
// in directories outside the checkout: Meson, configure scripts, pip and cgo.
package probes

import (
	"path"
	"regexp"
	"strings"
	"sync"

	"github.com/vrift/vrift/internal/base/fspath"
	"github.com/vrift/vrift/internal/cache/toolchain"
)

// Toolchain has no tools of its own.
var Toolchain = &toolchain.Toolchain{RandomNames: randomNames, BuildDirectory: buildDirectory}

func pattern(expr string) func() *regexp.Regexp {
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(expr) })
}

var (
	// Each of these probes ends with its script, which does not look for its name in it.
	probeNames = []string{"meson-private/tmp", "ztest", "conftest", "cgo-gcc-input-", "autocfg_", "/dummy.c"}
	probeName  = pattern(`meson-private/(tmp[a-z0-9_]{8})\b|\b(ztest\d{3,}|conftest\d{3,}|cgo-gcc-input-\d+|autocfg_[0-9a-f]{16})|/(cg\w{6})/dummy\.c$`)

	temporaryDirectory = pattern(`^.*?/(pip-install-\w{8}/[^/]+|pip-(req-build|wheel)-\w{8}|tmp\w{8}\.build-temp|go-build\d+)(/|$)`)
)

func randomNames(c toolchain.Call) []string {
	for _, arg := range c.Args {
		for _, name := range probeNames {
			// In an option's value, such as a macro's, the name may end up in code.
			if !strings.Contains(arg, name) || strings.HasPrefix(arg, "-") && !strings.HasPrefix(arg, "-o") || strings.Contains(arg, "=") {
				continue
			}
			if m := probeName().FindStringSubmatch(arg); m != nil {
				return []string{m[1] + m[2] + m[3]}
			}
		}
	}
	return nil
}

// buildDirectory returns a temporary directory that the command works in or writes to,
// or else a configured build directory outside the workspace.
func buildDirectory(c toolchain.Call) (dir, lock string) {
	for _, place := range append([]string{c.Dir}, toolchain.Option{Flag: "-o"}.Values(c.Args)...) {
		if !strings.Contains(place, "/pip-") && !strings.Contains(place, ".build-temp") && !strings.Contains(place, "/go-build") {
			continue
		}
		if dir := strings.TrimSuffix(temporaryDirectory().FindString(place), "/"); dir != "" && !fspath.Within(c.Root, dir) {
			if info, err := c.Files.Look(dir, false); err == nil && info.Path == dir {
				return dir, ""
			}
		}
	}
	if fspath.Within(c.Dir, c.Root) {
		return "", ""
	}
	for dir := c.Dir; path.IsAbs(dir) && !fspath.Within(c.Root, dir) && dir != "/"; dir = path.Dir(dir) {
		for _, marker := range []string{"CMakeCache.txt", "CMakeFiles/cmake.check_cache", "CMakeFiles/CMakeScratch", "meson-private", "config.log"} {
			if _, err := c.Files.Look(dir+"/"+marker, false); err == nil {
				return dir, ""
			}
		}
	}
	return "", ""
}
