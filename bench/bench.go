package main

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vrift/vrift/internal/store/tree"
)

// bench is one suite's workbench. Commands that it runs find the built vrift
// first on the PATH, and a throw-away VRIFT_HOME.
type bench struct {
	repo    string // the root of vrift's source tree
	rounds  int
	choice  choice
	scratch string
	home    string    // the current VRIFT_HOME
	timings []outcome // for the chart
	atEnd   []func()  // they stop further daemons
}

// dir returns a new, empty directory. All are removed when the suite ends, and
// not sooner, because mass deletion slows the file creation that follows.
func (b *bench) dir() string { return must(os.MkdirTemp(b.scratch, "")) }

// clone returns a new copy of the directory source.
func (b *bench) clone(source string) string {
	dir := b.dir()
	b.run(dir, "cp", "-R", source+"/.", ".")
	return dir
}

// newHome stops the daemon and moves on to an empty VRIFT_HOME.
func (b *bench) newHome() {
	b.stopDaemon()
	b.home = b.dir()
}

// fixture returns a directory that fill prepares once and later runs reuse. It
// is for downloads, and suites must leave it as it is.
func (b *bench) fixture(name string, fill func(dir string)) string {
	path := filepath.Join(must(os.UserCacheDir()), "vrift-bench", name)
	if _, err := os.Stat(path); err != nil {
		check(os.MkdirAll(filepath.Dir(path), 0o755))
		temp := must(os.MkdirTemp(filepath.Dir(path), "partial-"))
		defer os.RemoveAll(temp)
		fill(temp)
		check(os.Rename(temp, path))
	}
	return path
}

// command prepares argv to run in dir, free of the caller's build settings.
func (b *bench) command(dir string, argv ...string) *exec.Cmd {
	cmd := exec.Command(argv[0], argv[1:]...)
	cmd.Dir = dir
	cmd.Env = append(slices.DeleteFunc(cmd.Environ(), func(pair string) bool {
		return slices.ContainsFunc([]string{"VRIFT_", "MAKE", "MFLAGS=", "RUSTC_WRAPPER=", "CARGO_TARGET_DIR=", "CARGO_BUILD_"},
			func(prefix string) bool { return strings.HasPrefix(pair, prefix) })
	}), "VRIFT_HOME="+b.home, "VRIFT_REMOTE=off")
	return cmd
}

// run runs argv in dir and returns its standard output. It must succeed.
func (b *bench) run(dir string, argv ...string) string {
	var stderr bytes.Buffer
	cmd := b.command(dir, argv...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	require(err == nil, "%s in %s: %v\n%s%s", strings.Join(argv, " "), dir, err, out, &stderr)
	return string(out)
}

func (b *bench) stopDaemon() {
	if b.home != "" {
		_ = b.command(b.scratch, "vrift", "daemon", "stop").Run()
	}
}

func (b *bench) cleanUp() {
	for _, stop := range b.atEnd {
		stop()
	}
	b.stopDaemon()
	_ = tree.RemoveAll(b.scratch)
}
