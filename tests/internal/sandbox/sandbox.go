// Package sandbox runs the built vrift in tests, apart from the user's own
// store and daemon.
package sandbox

import (
	"bytes"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
)

// Sandbox is a throw-away home and working directory. When its test ends, its
// daemon is stopped and its files are removed.
type Sandbox struct {
	Dir  string   // holds Work, Home, HOME and TMPDIR
	Bin  string   // vrift's executables; first on the PATH
	Home string   // VRIFT_HOME
	Work string   // an empty directory, where commands start
	Env  []string // the commands' whole environment; append to override

	t    testing.TB
	user *syscall.Credential
}

// New returns an empty sandbox.
func New(t testing.TB) *Sandbox {
	t.Helper()
	dir := TempDir(t)
	s := &Sandbox{Dir: dir, Bin: Bin(t), Home: dir + "/vrift-home", Work: dir + "/work", t: t}
	for _, sub := range []string{s.Work, dir + "/user", dir + "/tmp"} {
		if err := os.Mkdir(sub, 0o755); err != nil {
			t.Fatal(err)
		}
	}
	s.Env = append(toolchainEnv(),
		"PATH="+s.Bin+":"+os.Getenv("PATH"), "VRIFT_HOME="+s.Home, "HOME="+dir+"/user", "TMPDIR="+dir+"/tmp",
		// Without these, an s3:// remote would turn to a public host and a cloud's metadata address.
		"AWS_ENDPOINT_URL=none", "AWS_EC2_METADATA_DISABLED=true",
		"LC_ALL=C.UTF-8", "GIT_CONFIG_NOSYSTEM=1",
		"GIT_AUTHOR_NAME=test", "GIT_AUTHOR_EMAIL=test@example.com",
		"GIT_COMMITTER_NAME=test", "GIT_COMMITTER_EMAIL=test@example.com")
	// A daemon that this misses exits once its home is gone.
	t.Cleanup(func() { _ = s.Command("vrift", "daemon", "stop").Run() })
	return s
}

// Command prepares a command that runs in s.Work with s.Env.
func (s *Sandbox) Command(name string, args ...string) *exec.Cmd {
	if own, err := exec.LookPath(filepath.Join(s.Bin, name)); err == nil {
		name = own
	}
	cmd := exec.Command(name, args...)
	cmd.Dir, cmd.Env = s.Work, slices.Clone(s.Env)
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: s.user}
	return cmd
}

// Run runs a command that must succeed, and returns its standard output.
func (s *Sandbox) Run(name string, args ...string) string {
	s.t.Helper()
	cmd := s.Command(name, args...)
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		s.t.Fatalf("%s: %v\n%s%s", cmd, err, out, &stderr)
	}
	return string(out)
}

// TempDir is like t.TempDir, but other users can enter the directory, its path
// is short and has no symlinks, and it is removed even if parts are read-only.
func TempDir(t testing.TB) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "vrift-test-")
	if err == nil {
		dir, err = filepath.EvalSymlinks(dir)
	}
	if err == nil {
		err = os.Chmod(dir, 0o755)
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if os.RemoveAll(dir) == nil {
			return
		}
		_ = filepath.WalkDir(dir, func(path string, e fs.DirEntry, _ error) error {
			if e != nil && e.IsDir() {
				_ = os.Chmod(path, 0o700)
			}
			return nil
		})
		if err := os.RemoveAll(dir); err != nil {
			t.Log(err)
		}
	})
	return dir
}
