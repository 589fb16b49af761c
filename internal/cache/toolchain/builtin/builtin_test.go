package builtin

import (
	"slices"
	"strings"
	"testing"

	"github.com/vrift/vrift/internal/cache/toolchain"
)

func TestNames(t *testing.T) {
	for _, name := range strings.Fields(`/usr/bin/cc g++-12 clang++-14.0 x86_64-linux-gnu-gcc-12 arm-none-eabi-as gcc-ar-12
		x86_64-linux-gnu-gcc-ranlib llvm-ar musl-gcc x86_64-w64-mingw32-g++-posix ld.lld-14 clippy-driver rustdoc`) {
		if All.Tool(name) == nil {
			t.Errorf("%s is not cached by default", name)
		}
	}
	for _, name := range strings.Fields(`cargo run-clang clang-tidy gccgo tar ldd make -`) {
		if All.Tool(name) != nil {
			t.Errorf("%s is taken for a known tool", name)
		}
	}
}

func TestUnlistedDirs(t *testing.T) {
	unlisted, listed := All.Tool("rustc").Unlisted(toolchain.Call{Args: strings.Fields("-L dependency=a -Ldependency=b -L c -L")})
	if !slices.Equal(unlisted, []string{"a", "b"}) || !slices.Equal(listed, []string{"c"}) {
		t.Error(unlisted, listed)
	}
}

func TestNative(t *testing.T) {
	for arg, want := range map[string]bool{
		"-march=native": true, "target-cpu=native": true, "-mcpu=native+sve": true, "native=/lib": false, "feature=\"native-tls\"": false,
	} {
		if toolchain.Native(arg) != want {
			t.Errorf("Native(%q) is not %v", arg, want)
		}
	}
}

func TestPythonIsCachedOnlyWhenAskedAboutItself(t *testing.T) {
	for code, want := range map[string]bool{
		`import sys; sys.stdout.write('.'.join([str(x) for x in sys.version_info[:3]]))`: true,
		`import sys, time; sys.stdout.write(str(time.time()))`:                           false,
		`import sys; sys.stdout.write(f'{sys.stdin.read()}')`:                            false,
		`import sys; sys.stdout.write(str(id(sys)))`:                                     false,
	} {
		if All.Tool("python3.11").IsSkipped([]string{"-c", code}) == want {
			t.Errorf("caching %s is not %v", code, want)
		}
	}
}

func TestOpaqueCommands(t *testing.T) {
	for command, want := range map[string]bool{
		"cc -g -c a.c": false, "cc -gz=none -g -c a.c": false, "cc -gz -c a.c": true, "cc -flto=auto a.o": true,
		"cc -x c-header a.h": true, "clang -fcoverage-mapping -c a.c": true, "cc a.h -o a.h.gch": true,
		"ld --compress-debug-sections=zlib a.o":           true,
		"rustc --crate-type lib -C embed-bitcode=no a.rs": false, "rustc --crate-type lib a.rs": true,
		"rustc --crate-type lib --emit=dep-info,metadata a.rs": false, "rustc -C lto=off a.rs": false,
		"rustc -C lto a.rs": true, "rustc -Cinstrument-coverage a.rs": true, "rustc -C link-arg=-Wl,--compress-debug-sections=zstd a.rs": true,
	} {
		args := strings.Fields(command)
		if why := All.Tool(args[0]).Opaque(args[1:]); (why != "") != want {
			t.Errorf("%s: opaque because of %q", command, why)
		}
	}
}
