package home

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/atomicfile"
	"github.com/vrift/vrift/internal/base/filelock"
)

// Parts returns a directory of the user's that holds the named files of bin/,
// and builds those that are missing. Each module has a directory of its own,
// so an upgrade takes nothing from a run in progress.
func (m Module) Parts(names ...string) (string, error) {
	cache, err := os.UserCacheDir()
	dir := filepath.Join(cache, "vrift", m.version+"-"+runtime.GOARCH+"-"+cas.Sum([]byte(m.sum)).String()[:8])
	if err == nil && len(missing(dir, names)) > 0 {
		err = m.complete(dir, names)
	}
	if err != nil {
		return "", fmt.Errorf("a vrift from `go install` must build its other parts once, which takes go, cc, make "+
			"and a writable XDG_CACHE_HOME or ~/.cache; provide those, or install a package: %w", err)
	}
	return dir, nil
}

func missing(dir string, names []string) []string {
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool {
		_, err := os.Stat(filepath.Join(dir, name))
		return err == nil
	})
}

// complete builds in a copy of the source, and renames each part into dir only
// when it is whole. One process builds while the others wait.
func (m Module) complete(dir string, names []string) error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	lock, err := filelock.Open(dir, os.O_RDONLY, unix.LOCK_EX)
	if err != nil {
		return err
	}
	defer filelock.Close(lock)
	if names = missing(dir, names); len(names) == 0 {
		return nil
	}
	source, err := m.source()
	if err != nil {
		return err
	}
	fmt.Fprintf(os.Stderr, "vrift: building %s into %s; this happens once\n", strings.Join(names, ", "), dir)

	// The make of a process that was killed may still be writing to its own copy.
	abandoned, _ := os.ReadDir(dir)
	for _, e := range abandoned {
		if e.IsDir() {
			_ = os.RemoveAll(filepath.Join(dir, e.Name()))
		}
	}
	work, err := os.MkdirTemp(dir, "source-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(work)
	if err := os.CopyFS(work, os.DirFS(source)); err != nil {
		return err
	}
	// A compiler newer than this release may have new warnings.
	args := []string{"-s", "C_WARNINGS="}
	for _, name := range names {
		args = append(args, "bin/"+name)
	}
	if _, err := tool(work, "make", args...); err != nil {
		return err
	}
	for _, name := range names {
		built := filepath.Join(work, "bin", name)
		if err := atomicfile.Sync(built); err != nil {
			return err
		}
		if err := os.Rename(built, filepath.Join(dir, name)); err != nil {
			return err
		}
	}
	return nil
}

// source returns the module's place in Go's module cache. It needs the network
// only if the cache has been cleaned since the installation.
func (m Module) source() (string, error) {
	out, err := tool("/", "go", "mod", "download", "-json", modulePath+"@"+m.version)
	var found struct{ Dir, Sum, Error string }
	switch decodeErr := json.Unmarshal(out, &found); {
	case found.Error != "":
		return "", errors.New(found.Error)
	case err != nil:
		return "", err
	case decodeErr != nil:
		return "", fmt.Errorf("go mod download: %w", decodeErr)
	case found.Sum != m.sum:
		return "", fmt.Errorf("%s is not the source that this vrift was built from", found.Dir)
	}
	return found.Dir, nil
}

// tool runs a program without the settings that are meant for the user's own
// build, such as a cross-compiler.
func tool(dir, name string, args ...string) ([]byte, error) {
	cmd := exec.Command(name, args...)
	cmd.Dir = dir
	cmd.Env = slices.DeleteFunc(cmd.Environ(), func(entry string) bool {
		variable, _, _ := strings.Cut(entry, "=")
		return strings.HasPrefix(variable, "CGO_") || slices.Contains(buildSettings, variable)
	})
	cmd.Env = append(cmd.Env, "CGO_ENABLED=1", "GO111MODULE=on", "GOFLAGS=-mod=readonly", "GOWORK=off", "GOOS=linux", "GOARCH="+runtime.GOARCH,
		"GONOSUMDB="+modulePath) // source compares its checksum
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		err = errors.New(strings.TrimSpace(fmt.Sprintf("%s: %v\n%s", name, err, &stderr)))
	}
	return out, err
}

var buildSettings = strings.Fields(`CC CXX GO MAKEFLAGS GNUMAKEFLAGS MAKEFILES MAKELEVEL
	CPATH C_INCLUDE_PATH LIBRARY_PATH COMPILER_PATH GCC_EXEC_PREFIX`)
