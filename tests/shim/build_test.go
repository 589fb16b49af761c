package shim

import (
	"debug/elf"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/vrift/vrift/tests/internal/sandbox"
)

func TestShimHoldsNoGo(t *testing.T) {
	f := openELF(t, sandbox.Bin(t)+"/libvrift.so")
	symbols, err := f.Symbols()
	if err != nil {
		t.Fatal(err)
	}
	for _, s := range symbols {
		if strings.HasPrefix(s.Name, "runtime.") || strings.HasPrefix(s.Name, "_rt0_") {
			t.Fatalf("%s is linked in", s.Name)
		}
	}
	// Go's data needs thousands, and each costs every process some time.
	const relocationSize, most = 24, 100
	relocations := uint64(0)
	for _, section := range f.Sections {
		if section.Type == elf.SHT_RELA {
			relocations += section.Size / relocationSize
		}
	}
	if relocations == 0 || relocations > most {
		t.Errorf("%d relocations, want at most %d", relocations, most)
	}
	if libraries, _ := f.ImportedLibraries(); !slices.Equal(libraries, []string{"libc.so.6"}) {
		t.Errorf("it loads %v into every process, want libc alone", libraries)
	}
}

func TestHostStaysSingleThreaded(t *testing.T) {
	box := sandbox.New(t)
	out := box.Run("vrift", "run", "grep", "-hoE", `libvrift\.so|^Threads:.*`, "/proc/self/maps", "/proc/self/status")
	if !strings.HasPrefix(out, "libvrift.so\n") || !strings.HasSuffix(out, "Threads:\t1\n") {
		t.Errorf("want the shim and one thread, got:\n%s", out)
	}
	// The kernel refuses this to a process with threads.
	if exec.Command("unshare", "-U", "true").Run() == nil {
		box.Run("vrift", "run", "unshare", "-U", "true")
	}
}

func TestCrossCompilesForArm64(t *testing.T) {
	trampoline, _ := filepath.Glob(sandbox.RepoRoot() + "/c/trampoline/*.c")
	for name, args := range map[string][]string{
		"shim":       append(sandbox.ShimSources(), "-shared", "-fPIC", "-fvisibility=hidden", "-Wl,-z,defs"),
		"trampoline": append(trampoline, "-ffreestanding", "-fno-stack-protector", "-static", "-nostdlib"),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			output := filepath.Join(t.TempDir(), name)
			args = append(args, "-O2", "-D_GNU_SOURCE", "-Wall", "-Wextra", "-Werror", "-o", output)
			if out, err := exec.Command("aarch64-linux-gnu-gcc", args...).CombinedOutput(); err != nil {
				t.Fatalf("%v\n%s", err, out)
			}
			if machine := openELF(t, output).Machine; machine != elf.EM_AARCH64 {
				t.Errorf("built for %v", machine)
			}
		})
	}
}
