package sandbox

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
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

// ShimSources returns the C files that the shim is made of.
func ShimSources() []string {
	own, _ := filepath.Glob(repoRoot + "/c/*.c")
	resolver, _ := filepath.Glob(repoRoot + "/internal/vfs/resolve/*.c")
	return append(own, resolver...)
}

// Sanitize replaces the C parts in the directory bin with ones that stop at the
// first memory error or undefined behaviour. The trampoline has no libc, so it
// gets only the checks that need no runtime.
func Sanitize(bin string) error {
	trampoline, _ := filepath.Glob(repoRoot + "/c/trampoline/*.c")
	// They are hard links to the real ones.
	if err := errors.Join(os.Remove(bin+"/libvrift.so"), os.Remove(bin+"/vrift-exec")); err != nil {
		return err
	}
	return errors.Join(
		CompileC(bin+"/libvrift.so", append(ShimSources(), "-g", "-shared", "-fPIC", "-fvisibility=hidden",
			"-fsanitize=address,undefined", "-fno-sanitize-recover=all")...),
		CompileC(bin+"/vrift-exec", append(trampoline, "-O1", "-ffreestanding", "-fno-stack-protector", "-static", "-nostdlib",
			"-fsanitize=undefined", "-fsanitize-undefined-trap-on-error")...))
}
