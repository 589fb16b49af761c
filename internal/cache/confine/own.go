package confine

import (
	"path"
	"slices"
	"strings"

	"github.com/vrift/vrift/internal/cache/toolchain"
)

// OwnOutputs returns a test for the files that a tool's arguments name as its
// outputs. canonical resolves a directory, which may be relative.
func OwnOutputs(tool *toolchain.Tool, args []string, canonical func(dir string) string) func(file string) bool {
	var named []string
	if tool.Outputs != nil {
		named = tool.Outputs(args)
	}
	return func(file string) bool {
		dir, name := path.Dir(file), path.Base(file)
		stem, _, _ := strings.Cut(name, ".")
		return slices.ContainsFunc(named, func(n string) bool {
			parent, base := path.Split(n)
			return (base == name || base == stem+".*") && canonical(parent+".") == dir
		})
	}
}
