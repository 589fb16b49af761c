package install

import (
	"encoding/json"
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/vrift/vrift/tests/internal/sandbox"
)

// installCopy gives s parts of its own, which a test may replace.
func installCopy(t *testing.T, s *sandbox.Sandbox, name string) string {
	t.Helper()
	dir := s.Dir + "/" + name
	host(t, "cp", "-R", s.Bin, dir)
	use(s, dir)
	return dir
}

func daemonPID(t *testing.T, s *sandbox.Sandbox) int {
	t.Helper()
	var state struct{ PID int }
	out, _ := s.Command("vrift", "daemon", "status", "--json").Output()
	must(t, json.Unmarshal(out, &state))
	return state.PID
}

// interruptedBuild calls interrupt in the middle of a run. Its second half starts
// compilers from the old shell, from a new one and by posix_spawn, and executes
// a virtual file.
func interruptedBuild(t *testing.T, s *sandbox.Sandbox, interrupt func()) (output string, err error) {
	t.Helper()
	s.Run("vrift", "init")
	cmd := s.Command("vrift", "run", "sh", "-ec", program+`
		printf 'two.o:\n\t@cc -c -DWORD=WORD2 -include word.h main.c -o two.o\n' >Makefile
		echo '#define WORD2 "two"' >word.h
		cc -DWORD='"one"' main.c -o /vrift/one
		touch paused; read -r _
		/vrift/one
		sh -c 'cc -c -DWORD=WORD2 -include word.h main.c -o two.o; rm two.o; make -s'
		cc two.o -o /vrift/two
		/vrift/two`)
	var out strings.Builder
	cmd.Stdout, cmd.Stderr = &out, &out
	resume, err := cmd.StdinPipe()
	must(t, err)
	defer resume.Close()
	must(t, cmd.Start())
	eventually(t, "the first half", func() bool {
		_, err := os.Stat(s.Work + "/paused")
		return err == nil
	})
	interrupt()
	fmt.Fprintln(resume)
	err = cmd.Wait()
	return out.String(), err
}

func TestUpgradeInPlace(t *testing.T) {
	s := sandbox.New(t)
	release := s.Bin
	dir := installCopy(t, s, "installed")
	s.AsUser()
	s.Run("vrift", "daemon", "start")
	old := daemonPID(t, s)
	out, err := interruptedBuild(t, s, func() {
		s.Run("sh", "-ec", `for part in "$0"/*; do cp "$part" "$1/new"; mv "$1/new" "$1/${part##*/}"; done`, release, dir)
		eventually(t, "the old daemon to leave", func() bool { return daemonPID(t, s) != old })
	})
	if err != nil || out != "one\ntwo\n" {
		t.Fatalf("%v\n%s", err, out)
	}
	if hits, _ := lastRun(t, s); hits != 1 {
		t.Errorf("%d hits after the upgrade", hits)
	}
	eventually(t, "a new daemon to promote", func() bool { return len(sandbox.Unpromoted(s.Work)) == 0 })
	contains(t, s.Run("vrift", "run", "/vrift/two"), "two")
}

func TestUpgradeToAnotherProtocol(t *testing.T) {
	s := sandbox.New(t)
	dir := installCopy(t, s, "installed")
	source := sandbox.TempDir(t)
	host(t, "cp", "-R", "--parents", "c", "internal/vfs/resolve", "internal/vfs/hotcache", source)
	header := source + "/internal/vfs/resolve/protocol.h"
	text, err := os.ReadFile(header)
	must(t, err)
	must(t, os.WriteFile(header, regexp.MustCompile(`VR_PROTOCOL \d+`).ReplaceAll(text, []byte("VR_PROTOCOL 99")), 0o644))
	args := []string{"-shared", "-fPIC", "-fvisibility=hidden"}
	for _, file := range sandbox.ShimSources() {
		args = append(args, source+strings.TrimPrefix(file, sandbox.RepoRoot()))
	}
	must(t, sandbox.CompileC(dir+"/new-shim", args...))
	must(t, os.WriteFile(dir+"/new-exec", []byte("#!/bin/sh\nexit 99\n"), 0o755))
	s.AsUser()
	out, err := interruptedBuild(t, s, func() {
		must(t, os.Rename(dir+"/new-shim", dir+"/libvrift.so"))
		must(t, os.Rename(dir+"/new-exec", dir+"/vrift-exec"))
	})
	if err != nil || out != "one\ntwo\n" {
		t.Fatalf("%v\n%s", err, out)
	}
}

func TestUninstallDuringRun(t *testing.T) {
	s := sandbox.New(t)
	dir := installCopy(t, s, "installed")
	s.AsUser()
	out, err := interruptedBuild(t, s, func() { must(t, os.Rename(dir, dir+".gone")) })
	must(t, os.Rename(dir+".gone", dir))
	if err == nil {
		t.Error("the run succeeded")
	}
	contains(t, out, "libvrift.so was removed during this run")
	// The loader's complaints were not recorded.
	if out := s.Run("vrift", "run", "sh", "-c", "rm two.o; make -s 2>&1"); out != "" {
		t.Error(out)
	}
}

func TestNewerInstallationTakesOverTheDaemon(t *testing.T) {
	s := sandbox.New(t)
	older, newer := installCopy(t, s, "older"), installCopy(t, s, "newer")
	must(t, os.Chtimes(older+"/vriftd", time.Time{}, time.Now().Add(-time.Hour)))
	s.AsUser()
	s.Run(older+"/vrift", "daemon", "start")
	serves := func() bool {
		command, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", daemonPID(t, s)))
		return strings.HasPrefix(string(command), newer)
	}
	s.Run(newer+"/vrift", "run", "sh", "-c", "echo new >/vrift/a")
	eventually(t, "the newer daemon", serves)
	s.Run(older+"/vrift", "run", "sh", "-c", "echo old >/vrift/b")
	eventually(t, "promotion", func() bool { return len(sandbox.Unpromoted(s.Work)) == 0 })
	if !serves() {
		t.Error("the older daemon came back")
	}
	contains(t, s.Run("vrift", "run", "cat", "/vrift/a", "/vrift/b"), "new\nold\n")
}
