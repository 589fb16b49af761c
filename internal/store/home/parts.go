package home

import (
	"fmt"
	"os"
	"path/filepath"
)

// The files that vrift needs besides its own executable.
const (
	Daemon     = "vriftd"
	Shim       = "libvrift.so"
	Trampoline = "vrift-exec"
	Remote     = "vrift-remote"
	Wrapper    = "vrift-wrap"
)

// Part returns the path of one of those files. They are beside this executable,
// unless `go install` made it; then the first call builds them.
func Part(name string) (string, error) {
	dir, err := partsDir(name)
	if err != nil {
		return "", err
	}
	path := filepath.Join(dir, name)
	if _, err := os.Stat(path); err != nil {
		return "", fmt.Errorf("vrift is incomplete: %w; install it again, and link to vrift rather than copy it", err)
	}
	return path, nil
}

func partsDir(name string) (string, error) {
	module, ok := Installed()
	switch {
	case !ok:
		self, err := os.Executable()
		return filepath.Dir(self), err
	case name == Remote: // few need it, and its libraries must be downloaded
		return module.Parts(Remote)
	case name == Wrapper:
		return module.Parts(Wrapper)
	}
	return module.Parts(Shim, Trampoline, Daemon)
}
