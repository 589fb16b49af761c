// `go install` builds only a single executable, so a vrift that it has made must know its
// own release to build the other parts.

package home

import (
	"runtime/debug"
	"strings"
	"sync"
)

// version is that of a build from a source tree, and of its packages.
const version = "0.3.0"

// Version returns the version of this vrift.
func Version() string {
	if m, ok := Installed(); ok {
		return strings.TrimPrefix(m.version, "v")
	}
	return version
}

// Module is a published version of vrift's source.
type Module struct{ version, sum string }

// Installed returns the module that this executable came from, if it is the
// vrift command as built by `go install …/cmd/vrift@VERSION`.
func Installed() (Module, bool) { return installed() }

var installed = sync.OnceValues(func() (Module, bool) {
	// Only a main module that was downloaded has a checksum.
	info, ok := debug.ReadBuildInfo()
	if !ok || info.Main.Sum == "" || info.Path != modulePath+"/cmd/vrift" {
		return Module{}, false
	}
	return Module{info.Main.Version, info.Main.Sum}, true
})

const modulePath = "github.com/vrift/vrift"
