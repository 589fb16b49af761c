// Package enable makes plain build tools use vrift, and undoes that.
//
// One directory holds a wrapper under the name of each tool, and one line in each
// shell's start-up files puts it first on PATH. A wrapper is a link to vrift-wrap
// (c/wrapper), which reads the rules that lie beside it.
package enable

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/atomicfile"
	"github.com/vrift/vrift/internal/cache/toolchain"
	"github.com/vrift/vrift/internal/cache/toolchain/builtin"
	"github.com/vrift/vrift/internal/store/home"
)

// The names in the wrappers' directory, which vrift-wrap knows too.
const (
	rulesDir    = ".rules"
	versionFile = rulesDir + "/version"
	clientLink  = rulesDir + "/vrift"
)

// version is that of the rules and of the record.
const version = 1

// Dir returns the wrappers' directory. It is in the user's default vrift home
// whatever VRIFT_HOME says, so that every shell finds it.
func Dir() (string, error) {
	dir, err := home.Default()
	return filepath.Join(dir, "wrappers"), err
}

func holdsWrappers(dir string) bool { return exists(filepath.Join(dir, versionFile)) }

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// lookPath returns the first program of that name on PATH, or "".
func lookPath(name string, withWrappers bool) string {
	for _, dir := range filepath.SplitList(os.Getenv("PATH")) {
		file := filepath.Join(dir, name)
		if info, err := os.Stat(file); err == nil && info.Mode().IsRegular() && unix.Access(file, unix.X_OK) == nil && (withWrappers || !holdsWrappers(dir)) {
			return file
		}
	}
	return ""
}

// installed returns the build tools that are on PATH. A wrapper for any other
// would make scripts believe that it is there.
func installed() (drivers []*toolchain.Driver) {
	for _, d := range builtin.All.Drivers() {
		if lookPath(d.Name, false) != "" {
			drivers = append(drivers, d)
		}
	}
	return drivers
}

// rules returns what c/wrapper/rules.h reads.
func rules(d *toolchain.Driver) []byte {
	var text strings.Builder
	fmt.Fprintf(&text, "# What `%s` does not need vrift for\n", d.Name)
	add := func(kind string, words []string) {
		for _, word := range words {
			fmt.Fprintln(&text, kind, word)
		}
	}
	add("idle", d.Idle)
	add("valued", d.Valued)
	add("command", d.IdleCommands)
	return []byte(text.String())
}

// writeWrappers fills dir. Each file appears whole, since builds may be using them.
func writeWrappers(dir string, drivers []*toolchain.Driver) error {
	wrapper, err := home.Part(home.Wrapper)
	if err != nil {
		return err
	}
	client, err := os.Executable()
	if err != nil {
		return err
	}
	err = errors.Join(link(client, filepath.Join(dir, clientLink)), atomicfile.WriteFile(filepath.Join(dir, versionFile), fmt.Appendln(nil, version), 0o644))
	for _, d := range builtin.All.Drivers() {
		if err == nil && slices.Contains(drivers, d) {
			err = errors.Join(atomicfile.WriteFile(filepath.Join(dir, rulesDir, d.Name), rules(d), 0o644), link(wrapper, filepath.Join(dir, d.Name)))
		} else if err == nil {
			err = remove(filepath.Join(dir, d.Name))
		}
	}
	return err
}

func link(target, path string) error {
	fresh := fmt.Sprintf("%s.%d", path, os.Getpid())
	if err := os.Symlink(target, fresh); err != nil {
		return err
	}
	return os.Rename(fresh, path)
}

func remove(path string) error {
	if err := os.Remove(path); !errors.Is(err, os.ErrNotExist) {
		return err
	}
	return nil
}

// removeWrappers leaves whatever else the user has put in dir.
func removeWrappers(dir string) (err error) {
	for _, d := range builtin.All.Drivers() {
		err = errors.Join(err, remove(filepath.Join(dir, d.Name)))
	}
	if err == nil {
		err = os.RemoveAll(filepath.Join(dir, rulesDir))
		_ = os.Remove(dir)
	}
	return err
}
