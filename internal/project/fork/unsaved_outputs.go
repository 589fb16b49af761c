package fork

import (
	"path"
	"slices"

	"github.com/vrift/vrift/internal/project/snapshot"
)

// holdsOutputs recognizes a directory that a build tool or an installer fills.
func holdsOutputs(at string, has func(name string) bool) bool {
	name := path.Base(at)
	return name == "node_modules" || name == "__pycache__" || at != "" && has("pyvenv.cfg") || snapshot.IsBuildDirectory(at, has)
}

// isOutputName reports whether a directory that Git ignores has a name that builds use by custom.
func isOutputName(at string) bool {
	return path.Ext(at) == ".egg-info" ||
		slices.Contains([]string{"build", "dist", "target", ".gradle", ".next", ".tox"}, path.Base(at))
}

// isOutputFile reports whether a file that Git ignores has the extension of a compiler's product.
func isOutputFile(at string, s region) bool {
	return s.inRepo && slices.Contains([]string{".o", ".a", ".so", ".lo", ".la", ".d", ".pyc", ".class", ".tsbuildinfo"}, path.Ext(at))
}
