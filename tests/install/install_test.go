// Package install tests each way of installing vrift, away from the source tree.
package install

import (
	"encoding/json"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vrift/vrift/tests/internal/sandbox"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// host runs a command in the source tree, as the user who runs the tests.
func host(t *testing.T, name string, args ...string) string {
	t.Helper()
	cmd := exec.Command(name, args...)
	cmd.Dir = sandbox.RepoRoot()
	var stderr strings.Builder
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", cmd, err, out, &stderr)
	}
	return strings.TrimSpace(string(out))
}

// runMake takes the lock under which other tests bring bin/ up to date.
func runMake(t *testing.T, args ...string) {
	t.Helper()
	host(t, "flock", append([]string{".", "make", "-s"}, args...)...)
}

// use makes the vrift in bin the only one that s knows.
func use(s *sandbox.Sandbox, bin string) {
	s.Bin = bin
	s.Env = append(s.Env, "PATH="+bin+":"+os.Getenv("PATH"))
}

func contains(t *testing.T, text string, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(text, want) {
			t.Errorf("no %q in:\n%.2000s", want, text)
		}
	}
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("waited in vain for " + what)
		}
	}
}

const program = `printf '#include <stdio.h>\nint main(void) { return puts(WORD) < 0; }\n' >main.c`

func lastRun(t *testing.T, s *sandbox.Sandbox) (hits, misses int) {
	t.Helper()
	var stats struct {
		LastRun struct{ Hits, Misses int } `json:"last_run"`
	}
	must(t, json.Unmarshal([]byte(s.Run("vrift", "stats", "--json")), &stats))
	return stats.LastRun.Hits, stats.LastRun.Misses
}

// cachedBuild builds a program twice, and wants it replayed, with the shim loaded.
func cachedBuild(t *testing.T, s *sandbox.Sandbox) {
	t.Helper()
	s.Run("sh", "-c", program)
	build := `rm -f main.o && cc -c -DWORD='"hello"' main.c`
	s.Run("vrift", "run", "sh", "-c", build)
	s.Run("vrift", "run", "sh", "-c", build)
	if hits, misses := lastRun(t, s); hits != 1 || misses != 0 {
		t.Errorf("the second build had %d hits and %d misses", hits, misses)
	}
	contains(t, s.Run("sh", "-c", "cc main.o -o app && ./app"), "hello")
	contains(t, s.Run("vrift", "run", "cat", "/proc/self/maps"), s.Dir, "/libvrift.so")
}

func TestPackages(t *testing.T) {
	out := sandbox.TempDir(t)
	runMake(t, "install", "dist", "DESTDIR="+out+"/staged root", "PREFIX=/opt/v", "DIST="+out)
	staged := out + "/staged root/opt/v"

	t.Run("make install", func(t *testing.T) {
		s := sandbox.New(t)
		s.Run("cp", "-a", staged, s.Dir+"/prefix")
		use(s, s.Dir+"/prefix/bin")
		s.AsUser()
		cachedBuild(t, s)
		contains(t, s.Run("vrift", "--version"), "vrift version ")
		share := s.Dir + "/prefix/share"
		contains(t, s.Run("zcat", share+"/man/man1/vrift-run.1.gz"), "--stable", "vrift run cargo build")
		contains(t, s.Run("bash", "-c", ". "+share+"/bash-completion/completions/vrift && complete -p vrift"), "__start_vrift")
		contains(t, s.Run("cat", share+"/doc/vrift/THIRD-PARTY-NOTICES"),
			"The OpenLDAP Public License", "Howard Chu", "The Go Authors", "spf13/cobra@", "minio-go")
	})

	t.Run("tarball", func(t *testing.T) {
		s := sandbox.New(t)
		s.AsUser()
		s.Run("sh", "-c", `mkdir ../prefix && tar -xzf "$0"/*.tar.gz --strip-components=1 -C ../prefix`, out)
		use(s, s.Dir+"/prefix/bin")
		cachedBuild(t, s)
	})

	t.Run("deb", func(t *testing.T) {
		s := sandbox.New(t)
		s.AsUser()
		root := s.Dir + "/root"
		// The empty root has no record of libc6.
		s.Run("sh", "-c", `mkdir -p "$1/var/lib/dpkg" && PATH=$PATH:/usr/sbin:/sbin dpkg --root="$1" --log="$1/log" `+
			`--force-not-root --force-depends -i "$0"/*.deb`, out, root)
		use(s, root+"/usr/bin")
		cachedBuild(t, s)
		contains(t, s.Run("cat", root+"/usr/share/doc/vrift/copyright"), "The vrift authors", "Apache License", "OpenLDAP")
		contains(t, s.Run("dpkg-query", "--admindir="+root+"/var/lib/dpkg", "-s", "vrift"), "install ok installed", "libc6 (>= 2.")
	})

	t.Run("make uninstall", func(t *testing.T) {
		store := staged + "/share/vrift/registry"
		host(t, "install", "-D", "/dev/null", store)
		runMake(t, "uninstall", "PREFIX="+staged)
		must(t, os.Remove(store))
		must(t, filepath.WalkDir(staged, func(path string, e fs.DirEntry, err error) error {
			if err == nil && !e.IsDir() {
				t.Error("left " + path)
			}
			return err
		}))
	})
}

func TestEveryCommandHasExamples(t *testing.T) {
	s := sandbox.New(t)
	var visit func(command ...string)
	visit = func(command ...string) {
		help := s.Run("vrift", append(command, "--help")...)
		if !strings.Contains(help, "\nExamples:\n") {
			t.Errorf("vrift %s --help has no examples", strings.Join(command, " "))
		}
		if !strings.Contains(help, " [command]\n") {
			return
		}
		list, _, _ := strings.Cut(s.Run("vrift", slices.Concat([]string{"__complete"}, command, []string{""})...), "\n:")
		for line := range strings.Lines(list) {
			// Cobra writes the help of these two.
			if name := strings.Fields(line)[0]; name != "help" && name != "completion" {
				visit(append(command, name)...)
			}
		}
	}
	visit()
}
