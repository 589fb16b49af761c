// Package shim checks the built shim as a file: what it exports, and what it
// must not contain.
package shim

import (
	"debug/elf"
	"maps"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/vrift/vrift/tests/internal/sandbox"
)

func openELF(t *testing.T, path string) *elf.File {
	t.Helper()
	f, err := elf.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { f.Close() })
	return f
}

// exports returns the names that a library offers to programs.
func exports(t *testing.T, path string) map[string]bool {
	symbols, err := openELF(t, path).DynamicSymbols()
	if err != nil {
		t.Fatal(err)
	}
	names := map[string]bool{}
	for _, s := range symbols {
		if s.Section != elf.SHN_UNDEF && s.Section != elf.SHN_ABS && s.Version != "GLIBC_PRIVATE" {
			names[s.Name] = true
		}
	}
	return names
}

func cc(t *testing.T, input string, args ...string) string {
	cmd := exec.Command("cc", args...)
	cmd.Stdin, cmd.Stderr = strings.NewReader(input), os.Stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatal(err)
	}
	return strings.TrimSpace(string(out))
}

const headers = `dirent dlfcn fcntl fts ftw glob grp iconv libintl mntent nl_types pwd spawn stdio stdlib unistd utime
	utmp utmpx wordexp sys/acct sys/fanotify sys/inotify sys/ipc sys/mount sys/quota sys/stat sys/statfs sys/statvfs
	sys/swap sys/time sys/xattr`

var (
	// glibc's headers are consistent enough in what they call a path.
	declaration = regexp.MustCompile(`(\w+) ?\(([^;{}()]*(?:\([^;{}()]*\)[^;{}()]*)*)\)`)
	pathName    = regexp.MustCompile(`char \* ?(?:__restrict )?_*(file|filename|path|pathname|dir|dirname|dir_name|old|from|template|pattern|special|special_file|source|dfd_path|from_path|_PathName)\b`)
	// These call it something else, or find it in a structure.
	alsoTakePaths = strings.Fields(`acct bind canonicalize_file_name catopen connect eaccess euidaccess access fts_open
		opendir realpath rmdir sendmmsg sendmsg sendto statx unlink unlinkat tmpfile wordexp syscall
		inotify_add_watch move_mount pivot_root updwtmp updwtmpx`)
	decoration = regexp.MustCompile(`^_+(IO_)?|64|_chk$|_2$`)
)

// stem returns the function of which name is a variant.
func stem(name string) string {
	name = decoration.ReplaceAllString(name, "")
	return strings.NewReplacer("xstat", "stat", "xmknod", "mknod").Replace(name)
}

func pathTakers(t *testing.T) map[string]bool {
	var source strings.Builder
	for _, header := range strings.Fields(headers) {
		source.WriteString("#include <" + header + ".h>\n")
	}
	text := strings.Join(strings.Fields(cc(t, source.String(), "-D_GNU_SOURCE", "-E", "-P", "-xc", "-")), " ")
	stems := map[string]bool{}
	for _, d := range declaration.FindAllStringSubmatch(text, -1) {
		if pathName.MatchString(d[2]) {
			stems[stem(d[1])] = true
		}
	}
	for _, name := range alsoTakePaths {
		stems[name] = true
	}
	if !stems["renameat2"] || !stems["nftw"] || !stems["lgetxattr"] {
		t.Fatalf("libc's headers were not understood: found only %v", slices.Sorted(maps.Keys(stems)))
	}
	return stems
}

func TestEveryPathTakerIsAccountedFor(t *testing.T) {
	shim := exports(t, sandbox.Bin(t)+"/libvrift.so")
	list, err := os.ReadFile("testdata/left_to_the_net.txt")
	if err != nil {
		t.Fatal(err)
	}
	left := strings.Fields(regexp.MustCompile(`#.*`).ReplaceAllString(string(list), ""))
	stems := pathTakers(t)
	for _, name := range slices.Sorted(maps.Keys(exports(t, cc(t, "", "-print-file-name=libc.so.6")))) {
		if stems[stem(name)] && !shim[name] && !slices.Contains(left, name) {
			t.Errorf("%s takes a path: add it to c/calls.def or to left_to_the_net.txt", name)
		}
	}
	for _, name := range left {
		if shim[name] {
			t.Errorf("%s is interposed: remove it from left_to_the_net.txt", name)
		}
	}
}

func TestShimExportsOnlyItsTable(t *testing.T) {
	shim := exports(t, sandbox.Bin(t)+"/libvrift.so")
	libc := exports(t, cc(t, "", "-print-file-name=libc.so.6"))
	script := cc(t, "", "-E", "-P", "-xc", sandbox.RepoRoot()+"/shim/exports.in")
	for _, entry := range regexp.MustCompile(`(\w+);`).FindAllStringSubmatch(script, -1) {
		name := entry[1]
		if !shim[name] {
			t.Errorf("%s is in the table, but not exported", name)
		}
		// The sanitizer's hook is the one export that stands in for nothing of libc's.
		if !libc[name] && name != "__asan_default_options" {
			t.Errorf("%s is exported, but libc has no such function", name)
		}
		delete(shim, name)
	}
	if len(shim) > 0 {
		t.Errorf("exported, but not in the table: %v", slices.Sorted(maps.Keys(shim)))
	}
}
