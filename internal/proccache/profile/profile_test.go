package profile

import (
	"slices"
	"strings"
	"testing"
)

func TestNames(t *testing.T) {
	for _, name := range strings.Fields(`/usr/bin/cc g++-12 clang++-14.0 x86_64-linux-gnu-gcc-12 arm-none-eabi-as gcc-ar-12
		x86_64-linux-gnu-gcc-ranlib llvm-ar musl-gcc x86_64-w64-mingw32-g++-posix ld.lld-14 clippy-driver rustdoc`) {
		if For(name) == nil {
			t.Errorf("%s is not cached by default", name)
		}
	}
	for _, name := range strings.Fields(`cargo run-clang clang-tidy gccgo tar ldd make -`) {
		if For(name) != nil {
			t.Errorf("%s is taken for a known tool", name)
		}
	}
}

func TestUnlistedDirs(t *testing.T) {
	unlisted, listed := For("rustc").UnlistedDirs(strings.Fields("-L dependency=a -Ldependency=b -L c -L"))
	if !slices.Equal(unlisted, []string{"a", "b"}) || !slices.Equal(listed, []string{"c"}) {
		t.Error(unlisted, listed)
	}
}

func TestNative(t *testing.T) {
	for arg, want := range map[string]bool{
		"-march=native": true, "target-cpu=native": true, "-mcpu=native+sve": true, "native=/lib": false, "feature=\"native-tls\"": false,
	} {
		if Native(arg) != want {
			t.Errorf("Native(%q) is not %v", arg, want)
		}
	}
}

func TestIntrospects(t *testing.T) {
	for code, want := range map[string]bool{
		`import sys; sys.stdout.write('.'.join([str(x) for x in sys.version_info[:3]]))`: true,
		`import sys, time; sys.stdout.write(str(time.time()))`:                           false,
		`import sys; sys.stdout.write(f'{sys.stdin.read()}')`:                            false,
		`import sys; sys.stdout.write(str(id(sys)))`:                                     false,
	} {
		if Introspects([]string{"-c", code}) != want {
			t.Errorf("Introspects(%s) is not %v", code, want)
		}
	}
}
