// Package tests holds the end-to-end tests. Each file testdata/TOPIC/NAME.txtar
// is a testscript; run one with `go test ./tests -run Scripts/TOPIC/NAME`.
//
// A script starts in $WORK, with the built vrift on the PATH. $VRIFT_HOME, $HOME
// and $TMPDIR are throw-away directories below $SANDBOX, outside $WORK. $BIN
// holds vrift's executables and $REPO its sources. Beyond testscript's own:
//
//	[root]                         the tests run as root
//	[mounts]                       a private mount namespace can be had
//	[landlock]                     the kernel has Landlock
//	[rust-analyzer]                that program works
//	[long]                         VRIFT_TEST_LONG is set
//	exec as-user CMD…              runs CMD as an ordinary user, who gets $WORK and $SANDBOX
//	status N CMD…                  like exec, and CMD must exit with status N
//	capture NAME [JSON.PATH]       sets $NAME to the last standard output, or to one field of it
//	eventually CMD…                repeats CMD until it succeeds, for at most 20 seconds
package tests

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/vrift/vrift/tests/internal/sandbox"
)

func TestMain(m *testing.M) { testscript.Main(m, map[string]func(){"as-user": asUser}) }

func TestScripts(t *testing.T) {
	topics, err := os.ReadDir("testdata")
	if err != nil {
		t.Fatal(err)
	}
	for _, topic := range topics {
		scripts, _ := filepath.Glob(filepath.Join("testdata", topic.Name(), "*.txtar"))
		if len(scripts) == 0 {
			continue
		}
		t.Run(topic.Name(), func(t *testing.T) {
			t.Parallel()
			testscript.Run(t, testscript.Params{
				Files: scripts, Setup: setUp, Cmds: commands, Condition: condition, RequireExplicitExec: true,
			})
		})
	}
}

func setUp(env *testscript.Env) error {
	box := sandbox.New(env.T().(testing.TB))
	env.Vars = append(env.Vars, box.Env...)
	env.Vars = append(env.Vars, "SANDBOX="+box.Dir, "BIN="+box.Bin, "REPO="+sandbox.RepoRoot())
	// An ordinary user must be able to reach $WORK.
	return os.Chmod(filepath.Dir(env.WorkDir), 0o755)
}
