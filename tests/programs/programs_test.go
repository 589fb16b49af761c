// Package programs runs real programs in a real directory and in a virtual one,
// and compares what they print and leave behind.
//
// Each testdata/NAME.txtar holds a project and two scripts. prepare.sh runs
// first; its files are promoted; then use.sh runs. Those in testdata/long take
// minutes or download packages, and run only if VRIFT_TEST_LONG is set.
package programs

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/diff"
	"github.com/rogpeppe/go-internal/txtar"

	"github.com/vrift/vrift/tests/internal/sandbox"
)

// inTree runs the script $2 in the directory $1, which also holds temporary files.
const inTree = `cd "$1" && export TMPDIR="$1/tmp" && umask 022 && exec bash -euo pipefail "$2" 2>&1`

// inventory lists what is left, apart from names that differ from run to run.
const inventory = `cd "$1" && find . \( -name tmp -o -name .git \) -prune -o -printf '%p %y %m %l\n' | sort`

func TestPrograms(t *testing.T) {
	pattern := []string{"testdata/*.txtar"}
	if os.Getenv("VRIFT_TEST_LONG") != "" {
		pattern = append(pattern, "testdata/long/*.txtar")
	}
	for _, p := range pattern {
		files, _ := filepath.Glob(p)
		for _, file := range files {
			name := strings.TrimSuffix(filepath.Base(file), ".txtar")
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				compare(t, file)
			})
		}
	}
}

func compare(t *testing.T, file string) {
	archive, err := txtar.ParseFile(file)
	if err != nil {
		t.Fatal(err)
	}
	box := sandbox.New(t)
	project := box.Dir + "/project"
	if err := txtar.Write(archive, project); err != nil {
		t.Fatal(err)
	}
	// session returns the transcript of the scripts in tree, with its name taken out.
	session := func(tree string, virtual bool) []byte {
		run := func(script, arg string) string {
			args := []string{"sh", "-c", script, "sh", tree, arg}
			if virtual {
				args = append([]string{"vrift", "run"}, args...)
			}
			return box.Run(args[0], args[1:]...)
		}
		run(`mkdir -p "$1/tmp" && cp -R "$2/." "$1"`, project)
		transcript := run(inTree, "prepare.sh")
		if virtual {
			box.Run("vrift", "sync")
			if left := sandbox.Unpromoted(box.Work); len(left) > 0 {
				t.Errorf("not promoted: %q", left)
			}
		}
		transcript += run(inTree, "use.sh") + run(inventory, "")
		return []byte(strings.ReplaceAll(transcript, tree, "$TREE"))
	}

	want := session(box.Dir+"/real/tree", false)
	trees := []string{"/vrift/tree"}
	if os.Getenv("VRIFT_TEST_LONG") != "" {
		box.Run("mkdir", "bound")
		box.Run("vrift", "init", "--here")
		box.Run("vrift", "stow", "bound")
		trees = append(trees, box.Work+"/bound/tree")
	}
	for _, tree := range trees {
		if d := diff.Diff("real", want, tree, session(tree, true)); d != nil {
			t.Errorf("%s", d)
		}
	}
}
