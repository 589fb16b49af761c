// Package crash fails and kills vrift at chosen and at random moments, and
// checks that nothing is lost.
package crash

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vrift/vrift/tests/internal/sandbox"
)

// box is a sandbox whose working directory is a small C project.
type box struct {
	*sandbox.Sandbox
	t *testing.T
}

func newBox(t *testing.T) box {
	b := box{sandbox.New(t), t}
	b.write("a.c", "int a = N;\n")
	return b
}

func (b box) write(name, text string) {
	b.t.Helper()
	if err := os.WriteFile(filepath.Join(b.Work, name), []byte(text), 0o644); err != nil {
		b.t.Fatal(err)
	}
}

// try runs a shell script that may fail, but must end.
func (b box) try(script string) (output string, err error) {
	cmd := b.Command("sh", "-ec", script)
	var out bytes.Buffer
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = &out, &out, 10*time.Second
	cmd.SysProcAttr.Setpgid = true
	if err := cmd.Start(); err != nil {
		return "", err
	}
	ctx, cancel := context.WithTimeout(context.Background(), 3*time.Minute)
	defer cancel()
	defer context.AfterFunc(ctx, func() {
		b.t.Errorf("%s hangs", script)
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
	})()
	err = cmd.Wait()
	return out.String(), err
}

func (b box) sh(script string) string {
	b.t.Helper()
	out, err := b.try(script)
	if err != nil {
		b.t.Fatalf("%s: %v\n%s", script, err, out)
	}
	return out
}

// processes returns those that run one of this sandbox's own executables.
func (b box) processes() map[int]string {
	found := map[int]string{}
	entries, _ := os.ReadDir("/proc")
	for _, e := range entries {
		pid, _ := strconv.Atoi(e.Name())
		if exe, _ := os.Readlink("/proc/" + e.Name() + "/exe"); pid > 0 && filepath.Dir(exe) == b.Bin {
			line, _ := os.ReadFile("/proc/" + e.Name() + "/cmdline")
			args := append(strings.Split(string(line), "\x00"), "")
			found[pid] = strings.TrimSpace(filepath.Base(exe) + " " + args[1])
		}
	}
	return found
}

// faultyBuild returns a directory with a vrift and a vriftd whose fault points work.
func faultyBuild(t *testing.T) string {
	dir := sandbox.TempDir(t)
	cmd := exec.Command("go", "build", "-trimpath", "-buildvcs=false", "-tags", "faults", "-o", dir, "./cmd/vrift", "./vriftd")
	cmd.Dir = sandbox.RepoRoot()
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatal(fmt.Sprint(err, "\n", string(out)))
	}
	return dir
}

// newFaultyBox returns a box that runs a faultyBuild, without a daemon.
func newFaultyBox(t *testing.T, build string) box {
	b := newBox(t)
	b.sh(`cd ` + b.Bin + `; rm vrift vriftd; ln ` + build + `/* . || cp ` + build + `/* .`)
	b.withoutDaemon()
	return b
}

// withoutDaemon initializes the workspace, and leaves promotion to `vrift sync` alone.
func (b box) withoutDaemon() { b.sh(`vrift init; : >$VRIFT_HOME/daemon`) }
