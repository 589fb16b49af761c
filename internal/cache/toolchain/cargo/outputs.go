package cargo

import (
	"path"
	"slices"

	"github.com/vrift/vrift/internal/cache/toolchain"
)

// Cargo judges freshness by times and by relative paths, so in a copy it finds
// everything fresh. It compiles a unit again if one of its outputs is missing, and
// then all that depends on it. That holds in every layout.
var outputs = toolchain.Outputs{
	BuildMarks: []string{"CACHEDIR.TAG", versionCache},
	KeepsBulk: func(dir string, has func(string) bool) bool {
		return has(versionCache) || path.Base(dir) == "target" && has("CACHEDIR.TAG") || slices.ContainsFunc(locks, has)
	},
	FormerRoot: FormerRoot,
	Customary:  []string{"target/"},
	Receipt:    receipt,
	Quote: func(file string, _ []byte) toolchain.Quoter {
		if path.Base(file) == receipt {
			return toolchain.Verbatim
		}
		return nil
	},
}

const (
	versionCache = ".rustc_info.json"
	// receipt holds the OUT_DIR of a build script's run, and lies beside what it printed.
	receipt = "root-output"
)
