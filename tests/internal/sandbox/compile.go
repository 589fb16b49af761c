package sandbox

import (
	"os/exec"
	"slices"
	"testing"
)

// CompileC builds a test program from C sources and flags, with warnings as errors.
func CompileC(t testing.TB, output string, args ...string) {
	t.Helper()
	flags := []string{"-D_GNU_SOURCE", "-O1", "-Wall", "-Wextra", "-Werror", "-pthread", "-o", output}
	if out, err := exec.Command("cc", slices.Concat(flags, args)...).CombinedOutput(); err != nil {
		t.Fatalf("cc %v: %v\n%s", args, err, out)
	}
}
