package tests

import (
	"path/filepath"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/vrift/vrift/tests/internal/sandbox"
)

func init() {
	commands["probe"] = probe
	commands["promote"] = promote
	commands["sanitize"] = func(ts *testscript.TestScript, _ bool, _ []string) { ts.Check(sandbox.Sanitize(ts.Getenv("BIN"))) }
}

// probe NAME [FLAG…] compiles probes/NAME.c and puts it on the PATH.
func probe(ts *testscript.TestScript, negated bool, args []string) {
	if negated || len(args) < 1 {
		ts.Fatalf("usage: probe NAME [FLAG…]")
	}
	source := filepath.Join(sandbox.RepoRoot(), "tests", "probes", args[0]+".c")
	ts.Check(sandbox.CompileC(filepath.Join(ts.Getenv("BIN"), args[0]), append(args[1:], source)...))
}

// promote [as-user] runs `vrift sync`, and checks that it left no bytes in the
// shadow of the workspace at the current directory.
func promote(ts *testscript.TestScript, negated bool, args []string) {
	if negated || len(args) > 1 {
		ts.Fatalf("usage: promote [as-user]")
	}
	args = append(args, "vrift", "sync")
	ts.Check(ts.Exec(args[0], args[1:]...))
	if left := sandbox.Unpromoted(ts.MkAbs(".")); len(left) > 0 {
		ts.Fatalf("not promoted: %q", left)
	}
}
