package sandbox

import (
	"fmt"
	"os/exec"
	"slices"
)

// CompileC builds a test program from C sources and flags, with warnings as errors.
func CompileC(output string, args ...string) error {
	flags := []string{"-D_GNU_SOURCE", "-Wall", "-Wextra", "-Werror", "-pthread", "-o", output}
	if out, err := exec.Command("cc", slices.Concat(flags, args)...).CombinedOutput(); err != nil {
		return fmt.Errorf("cc %v: %w\n%s", args, err, out)
	}
	return nil
}
