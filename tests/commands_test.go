package tests

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/tests/internal/sandbox"
)

var commands = map[string]func(ts *testscript.TestScript, negated bool, args []string){
	"status":     status,
	"capture":    capture,
	"eventually": eventually,
}

func condition(name string) (bool, error) {
	if name == "root" {
		return os.Geteuid() == 0, nil
	}
	if name == "mounts" {
		return exec.Command("unshare", "-rm", "mount", "-t", "tmpfs", "none", os.TempDir()).Run() == nil, nil
	}
	if name == "xfs" {
		const try = `cd "$(mktemp -d)"; trap 'rm -r "$PWD"' EXIT; truncate -s 400M image; /sbin/mkfs.xfs -q image; unshare -m mount -o loop image /mnt`
		return exec.Command("sh", "-ec", try).Run() == nil, nil
	}
	if name == "landlock" {
		version, _, errno := unix.Syscall(unix.SYS_LANDLOCK_CREATE_RULESET, 0, 0, unix.LANDLOCK_CREATE_RULESET_VERSION)
		return errno == 0 && version > 0, nil
	}
	if name == "rust-analyzer" { // rustup has a proxy of that name even without the program
		return exec.Command(name, "--version").Run() == nil, nil
	}
	if name == "long" {
		return os.Getenv("VRIFT_TEST_LONG") != "", nil
	}
	return false, fmt.Errorf("unknown condition %q", name)
}

func asUser() {
	err := sandbox.DropRoot(os.Getenv("WORK"), os.Getenv("SANDBOX"))
	var path string
	if err == nil {
		path, err = exec.LookPath(os.Args[1])
	}
	if err == nil {
		err = syscall.Exec(path, os.Args[1:], os.Environ())
	}
	fmt.Fprintln(os.Stderr, "as-user:", err)
	os.Exit(127)
}

func status(ts *testscript.TestScript, negated bool, args []string) {
	if negated || len(args) < 2 {
		ts.Fatalf("usage: status N CMD…")
	}
	got := 0
	var exit *exec.ExitError
	if err := ts.Exec(args[1], args[2:]...); errors.As(err, &exit) {
		got = exit.ExitCode()
	} else {
		ts.Check(err)
	}
	if strconv.Itoa(got) != args[0] {
		ts.Fatalf("exit status %d, want %s", got, args[0])
	}
}

func capture(ts *testscript.TestScript, negated bool, args []string) {
	if negated || len(args) < 1 || len(args) > 2 {
		ts.Fatalf("usage: capture NAME [JSON.PATH]")
	}
	text := strings.TrimSpace(ts.ReadFile("stdout"))
	if len(args) == 2 {
		var value any
		dec := json.NewDecoder(strings.NewReader(text))
		dec.UseNumber()
		ts.Check(dec.Decode(&value))
		for key := range strings.SplitSeq(args[1], ".") {
			if value = field(value, key); value == nil {
				ts.Fatalf("no %s in %s", args[1], text)
			}
		}
		text = fmt.Sprint(value)
	}
	ts.Setenv(args[0], text)
}

// field returns an object's member or an array's element, or nil.
func field(value any, key string) any {
	switch v := value.(type) {
	case map[string]any:
		return v[key]
	case []any:
		if i, err := strconv.Atoi(key); err == nil && i >= 0 && i < len(v) {
			return v[i]
		}
	}
	return nil
}

func eventually(ts *testscript.TestScript, negated bool, args []string) {
	if negated || len(args) < 1 {
		ts.Fatalf("usage: eventually CMD…")
	}
	deadline := time.Now().Add(20 * time.Second)
	for ts.Exec(args[0], args[1:]...) != nil {
		if time.Now().After(deadline) {
			ts.Fatalf("still failing after 20 seconds")
		}
		time.Sleep(50 * time.Millisecond)
	}
}
