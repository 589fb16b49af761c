package sandbox

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"testing"
)

// repoRoot is found at start-up, before any test changes directory.
var repoRoot = func() string {
	dir, _ := os.Getwd()
	for ; len(dir) > 1; dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "cmd", "vrift")); err == nil {
			break
		}
	}
	return dir
}()

// RepoRoot returns the root of vrift's source tree.
func RepoRoot() string { return repoRoot }

var build = sync.OnceValue(func() error {
	// Test packages run in parallel, and must not rebuild bin/ at once.
	lock, err := os.Open(repoRoot)
	if err != nil {
		return err
	}
	defer lock.Close()
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX); err != nil {
		return err
	}
	if out, err := exec.Command("make", "-s", "-C", repoRoot).CombinedOutput(); err != nil {
		return fmt.Errorf("make: %w\n%s", err, out)
	}
	// `go test` keeps a cached result until a directory that the test listed
	// changes, so listing the sources ties the result to them.
	return filepath.WalkDir(repoRoot, func(_ string, e fs.DirEntry, err error) error {
		if err == nil && e.IsDir() && (e.Name()[0] == '.' || e.Name() == "node_modules") {
			return filepath.SkipDir
		}
		return err
	})
})

// Bin brings bin/ up to date and returns a copy of it that every user can
// reach, wherever the source tree is.
func Bin(t testing.TB) string {
	t.Helper()
	if err := build(); err != nil {
		t.Fatal(err)
	}
	dir := TempDir(t)
	parts, err := filepath.Glob(filepath.Join(repoRoot, "bin", "*"))
	for _, part := range parts {
		if os.Link(part, filepath.Join(dir, filepath.Base(part))) != nil {
			err = errors.Join(err, exec.Command("cp", "-R", part, dir).Run())
		}
	}
	if err != nil {
		t.Fatal(err)
	}
	return dir
}
