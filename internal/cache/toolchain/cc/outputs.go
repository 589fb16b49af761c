package cc

import (
	"path"

	"github.com/vrift/vrift/internal/cache/toolchain"
)

var leftovers = toolchain.Outputs{
	Customary:     []string{"*.o", "*.a", "*.so", "*.lo", "*.la", "*.d"},
	OpaqueFormats: []string{"BC\xc0\xde", "CPCH", "gpch"}, // LLVM's bitcode, and precompiled headers
	Quote: func(file string, _ []byte) toolchain.Quoter {
		if path.Ext(file) == ".d" {
			return toolchain.InRules
		}
		return nil
	},
}
