package rust

import (
	"path"
	"strings"

	"github.com/vrift/vrift/internal/cache/toolchain"
)

// isSession recognizes one version of a crate's incremental state, or its lock:
// s-TIME-RANDOM-HASH or s-TIME-RANDOM.lock.
func isSession(at string) bool {
	name := path.Base(at)
	return strings.HasPrefix(name, "s-") && strings.Count(strings.Replace(name, ".lock", "-", 1), "-") == 3 && isState(path.Base(path.Dir(at)))
}

// adaptRules has a crate compiled again if its dependency file shows that it read
// the old path from a variable. It may have kept only the length, or a checksum.
// OUT_DIR is judged by search, as in the cache.
func adaptRules(m *toolchain.Move) {
	if path.Ext(m.File) != ".d" {
		return
	}
	var targets []string
	asked := false
	for line := range strings.Lines(string(m.Old)) {
		if variable, ok := strings.CutPrefix(line, "# env-dep:"); ok {
			asked = asked || !strings.HasPrefix(variable, "OUT_DIR=") && m.Mentions([]byte(variable))
		} else if target, _, ok := strings.Cut(line, ": "); ok {
			targets = append(targets, strings.ReplaceAll(target, `\ `, " "))
		}
	}
	if asked {
		m.Stale = append(m.Stale, targets...)
	}
}
