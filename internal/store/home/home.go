// Package home locates vrift's per-user state and its own executables.
package home

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/vrift/vrift/cas"
)

// Home is the per-user state. Both paths are absolute and free of symlinks.
type Home struct {
	Dir     string // registry, process cache, daemon socket
	CASRoot string
}

// Open finds the home that the environment names, and creates it if needed.
func Open() (Home, error) {
	dir, err := Location()
	if err != nil {
		return Home{}, err
	}
	return At(dir)
}

// At is like Open, with dir in place of the environment's VRIFT_HOME.
func At(dir string) (h Home, err error) {
	if h.Dir, err = ensure(dir, "VRIFT_HOME"); err != nil {
		return Home{}, err
	}
	if root := os.Getenv("VRIFT_CAS_ROOT"); root != "" {
		h.CASRoot, err = ensure(root, "VRIFT_CAS_ROOT")
	} else {
		h.CASRoot, err = ensure(filepath.Join(h.Dir, "cas"), "VRIFT_HOME")
	}
	return h, err
}

// Store opens the content-addressed store.
func (h Home) Store() (*cas.Store, error) {
	store, err := cas.Open(h.CASRoot)
	if err == nil {
		h.announce()
	}
	return store, err
}

// Location returns where the environment puts the home, which need not exist.
func Location() (string, error) {
	if dir := os.Getenv("VRIFT_HOME"); dir != "" {
		return expand(dir), nil
	}
	return Default()
}

// Default returns where the home is without VRIFT_HOME.
func Default() (string, error) {
	if data := os.Getenv("XDG_DATA_HOME"); filepath.IsAbs(data) {
		return filepath.Join(data, "vrift"), nil
	}
	if user := os.Getenv("HOME"); user != "" {
		return filepath.Join(user, ".local", "share", "vrift"), nil
	}
	return "", errors.New("HOME is not set; set it, or set VRIFT_HOME to a directory for vrift's store")
}

// expand reads a leading ~/ as a shell would have: Dockerfiles and CI settings
// leave it as it is. A directory that exists under the literal name stays in use.
func expand(dir string) string {
	rest, ok := strings.CutPrefix(dir, "~/")
	user := os.Getenv("HOME")
	if !ok || user == "" {
		return dir
	}
	if _, err := os.Stat(dir); err == nil {
		return dir
	}
	return filepath.Join(user, rest)
}

func ensure(dir, variable string) (string, error) {
	dir = expand(dir)
	err := os.MkdirAll(dir, 0o700)
	if err == nil {
		dir, err = filepath.Abs(dir)
	}
	if err == nil {
		dir, err = filepath.EvalSymlinks(dir)
	}
	if err != nil {
		return "", fmt.Errorf("%w; set %s to a directory that you can write", err, variable)
	}
	return dir, nil
}
