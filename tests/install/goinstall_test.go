package install

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/mod/module"
	"golang.org/x/mod/zip"

	"github.com/vrift/vrift/internal/store/tree"
	"github.com/vrift/vrift/tests/internal/sandbox"
)

var published = module.Version{Path: "github.com/vrift/vrift", Version: "v0.0.1"}

// publish returns a GOPROXY that serves the source tree. Making the zip checks
// its file names and size.
func publish(t *testing.T) string {
	t.Helper()
	source, proxy := sandbox.TempDir(t), sandbox.TempDir(t)
	host(t, "sh", "-c", `tar -c --exclude=./bin --exclude=./dist --exclude=./.git --exclude=./.tools --exclude=node_modules `+
		`--exclude=target --exclude=.vrift . | tar -x -C "$0"`, source)
	files, err := zip.CheckDir(source)
	must(t, err)
	for _, omitted := range files.Omitted {
		t.Errorf("the module lacks %v", omitted)
	}
	var archive bytes.Buffer
	must(t, zip.CreateFromDir(&archive, published, source))
	goMod, err := os.ReadFile(source + "/go.mod")
	must(t, err)
	dir, v := proxy+"/"+published.Path+"/@v/", published.Version
	must(t, os.MkdirAll(dir, 0o755))
	for name, data := range map[string][]byte{
		"list": []byte(v), v + ".info": []byte(`{"Version":"` + v + `"}`), v + ".mod": goMod, v + ".zip": archive.Bytes(),
	} {
		must(t, os.WriteFile(dir+name, data, 0o644))
	}
	return "file://" + proxy
}

// moduleCache returns one that links to the user's for every module but vrift.
func moduleCache(t *testing.T) string {
	t.Helper()
	host(t, "go", "mod", "graph") // fetches every go.mod that the installation reads
	users, own := host(t, "go", "env", "GOMODCACHE"), sandbox.TempDir(t)
	t.Cleanup(func() { _ = tree.RemoveAll(own) })
	for _, dir := range []string{"cache/download/github.com", "github.com", "cache/download", "."} {
		must(t, os.MkdirAll(filepath.Join(own, dir), 0o755))
		entries, err := os.ReadDir(filepath.Join(users, dir))
		must(t, err)
		for _, e := range entries {
			link := filepath.Join(own, dir, e.Name())
			if _, err := os.Lstat(link); err != nil && e.Name() != "vrift" {
				must(t, os.Symlink(filepath.Join(users, dir, e.Name()), link))
			}
		}
	}
	return own
}

// The compiling is left to the user who runs the tests, whose build cache is warm.
func TestGoInstall(t *testing.T) {
	s := sandbox.New(t)
	use(s, s.Dir+"/gobin")
	s.Env = append(s.Env, "GOBIN="+s.Bin, "GOMODCACHE="+moduleCache(t), "GOPROXY=off")
	s.Run("env", "GOPROXY="+publish(t), "GOSUMDB=off", "go", "install", "-trimpath", published.Path+"/cmd/vrift@"+published.Version)
	contains(t, s.Run("vrift", "--version"), "version 0.0.1")

	out, err := s.Command("env", "PATH="+s.Bin, "vrift", "run", "/bin/true").CombinedOutput()
	if err == nil {
		t.Error("it ran without its parts")
	}
	contains(t, string(out), "takes go, cc, make", `"go": executable file not found`)

	var first [3]*exec.Cmd
	var said [3]strings.Builder
	for i := range first {
		first[i] = s.Command("env", "CC=false", "GOOS=plan9", "vrift", "run", "ls", "/vrift")
		first[i].Dir, first[i].Stderr = sandbox.TempDir(t), &said[i]
		first[i].Env = append(first[i].Env, "VRIFT_HOME="+sandbox.TempDir(t))
		must(t, first[i].Start())
	}
	builds := 0
	for i, cmd := range first {
		if err := cmd.Wait(); err != nil {
			t.Errorf("%v\n%s", err, &said[i])
		}
		builds += strings.Count(said[i].String(), "this happens once")
	}
	if builds != 1 {
		t.Errorf("the parts were built %d times", builds)
	}

	remote, _ := s.Command("env", "VRIFT_HOME="+sandbox.TempDir(t), "VRIFT_REMOTE=http://127.0.0.1:1", "vrift", "run", "true").CombinedOutput()
	contains(t, string(remote), "building vrift-remote")
	contains(t, s.Run("sh", "-c", "ls ~/.cache/vrift/*"), "libvrift.so\nvrift-exec\nvrift-remote\nvriftd\n")

	s.Run("rm", "-rf", ".vrift", ".rift")
	s.AsUser()
	cachedBuild(t, s)
}
