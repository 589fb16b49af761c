package cargo

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/vrift/vrift/internal/observe"
	"github.com/vrift/vrift/internal/observetest"
)

func project(t testing.TB) string {
	root := t.TempDir()
	for name, text := range map[string]string{
		"Cargo.toml":              "[workspace]\nmembers = ['app', 'tools/kept']\nexclude = ['tools']\n",
		".cargo/config.toml":      "[alias]\nxtask = 'run --manifest-path xtask/Cargo.toml --'\nx = ['xtask']\nloop = 'loop'\n",
		"app/Cargo.toml":          "[package]\nname = 'app'\nversion.workspace = true\n",
		"app/src/main.rs":         "",
		"xtask/Cargo.toml":        "[package]\nname = 'xtask'\n[workspace]\n",
		"tools/alone/Cargo.toml":  "[package]\nname = 'alone'\n",
		"tools/kept/Cargo.toml":   "[package]\nname = 'kept'\n",
		"tools/guest/Cargo.toml":  "[package]\nname = 'guest'\nworkspace = '../../xtask'\n",
		"own/Cargo.toml":          "[workspace]\n",
		"own/.cargo/config.toml":  "build.target-dir = 'out'\n",
		"incl/Cargo.toml":         "[workspace]\n",
		"incl/.cargo/config.toml": "include = [{ path = '../../own/.cargo/config.toml' }]\n",
	} {
		file := filepath.Join(root, name)
		if err := os.MkdirAll(filepath.Dir(file), 0o777); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(file, []byte(text), 0o666); err != nil {
			t.Fatal(err)
		}
	}
	return root
}

func run(root, dir, args string, env ...string) variables {
	return Env(observetest.View{}, root, observe.Command{
		Args: strings.Fields("cargo " + args), Dir: filepath.Join(root, dir), Env: env,
	})
}

func TestBuildDirectory(t *testing.T) {
	root := project(t)
	for _, c := range []struct{ dir, args, env, want string }{
		{".", "build", "", "root"},
		{"app/src", "+nightly --color always -q t", "", "root"},
		{"tools/kept", "clean", "", "root"},
		{".", "run -p app -- --manifest-path xtask/Cargo.toml", "", "root"},
		{".", "run --bin app operand", "", "root"},
		{"tools/alone", "build", "", "alone-"},
		{"tools/guest", "build", "", "xtask-"},
		{"xtask", "check", "", "xtask-"},
		{"app", "build --manifest-path=../xtask/Cargo.toml", "", "xtask-"},
		{".", "x --target-dir", "", "xtask-"},
		{".", "mine", "CARGO_ALIAS_MINE=b --manifest-path xtask/Cargo.toml", "xtask-"},

		{".", "loop", "", ""},
		{".", "clippy", "", ""},
		{".", "install ripgrep", "", ""},
		{".", "run operand --manifest-path xtask/Cargo.toml", "", ""},
		{".", "build --target-dir out", "", ""},
		{".", "--config build.build-dir='b' build", "", ""},
		{".", "build --config own/.cargo/config.toml", "", ""},
		{".", "build", "CARGO_TARGET_DIR=out", ""},
		{".", "build", "CARGO_HOME=own/.cargo", ""},
		{".", "build --manifest-path missing/Cargo.toml", "", ""},
		{"own", "build", "", ""},
		{"incl", "build", "", ""},
	} {
		got, _ := run(root, c.dir, c.args, c.env).get(buildDirVariable)
		if c.want == "" && got != "" || c.want != "" && !strings.HasPrefix(got, Root+"/"+c.want) {
			t.Errorf("in %s, %s cargo %s: build directory %q, want %q", c.dir, c.env, c.args, got, c.want)
		}
	}
}

func TestSameInEveryProject(t *testing.T) {
	if a, b := run(project(t), "xtask", "build"), run(project(t), "xtask", "build"); !slices.Equal(a, b) || len(a) == 0 {
		t.Errorf("%q and %q", a, b)
	}
}

func TestProjectOutsideTheWorkspace(t *testing.T) {
	if env := run(filepath.Join(project(t), "app"), ".", "build"); len(env) != 0 {
		t.Errorf("a member whose Cargo workspace lies outside got %q", env)
	}
}

func TestNestedCargo(t *testing.T) {
	root := project(t)
	outer := run(root, ".", "test")
	if inner := run(root, "xtask", "build", outer...); !slices.Equal(inner, run(root, "xtask", "build")) {
		t.Errorf("another workspace inherits %q", inner)
	}
	if inner := run(root, "own", "build", outer...); len(inner) != 0 {
		t.Errorf("a workspace with its own directory inherits %q", inner)
	}
	chosen := buildDirVariable + "=/mine"
	if inner := run(root, ".", "build", chosen, outer[1]); !slices.Equal(inner, []string{chosen}) {
		t.Errorf("the user's choice became %q", inner)
	}
}

func BenchmarkEnv(b *testing.B) {
	root := project(b)
	for b.Loop() {
		run(root, "app", "build")
	}
}
