package portable

import (
	"bytes"
	"debug/dwarf"
	"debug/elf"
	"errors"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

var names = New("/work/app", "/work/app/target")

func TestOnlyTheStartOfAPathIsReplaced(t *testing.T) {
	for text, want := range map[string]string{
		"/work/app/a.c -I/work/app /work/app/target/x":                "R/a.c -IR B/x",
		`a=/work/app:"/work/app" file:///work/app/a`:                  `a=R:"R" file://R/a`,
		"\x1b[01m\x1b[K/work/app/a.c \\n/work/app/b":                  "\x1b[01m\x1b[KR/a.c \\nR/b",
		"/work/app2 /work/app.git /x/work/app y/work/app ../work/app": "/work/app2 /work/app.git /x/work/app y/work/app ../work/app",
	} {
		fixed := names.FixText(text)
		if got := strings.NewReplacer(RootName, "R", BuildName, "B").Replace(fixed); got != want || names.TrueText(fixed) != text {
			t.Errorf("%q became %q", text, got)
		}
	}
}

func TestRulesEscapeSpaces(t *testing.T) {
	spaced := New("/my app", "")
	const rules = "a.o: /my\\ app/a.c\n# env-dep:OUT=/my app/out\n"
	if fixed := spaced.FixRules(rules); spaced.Mentioned(fixed) || strings.Contains(fixed, "my") || spaced.TrueRules(fixed) != rules {
		t.Errorf("%q", fixed)
	}
}

func TestPathsThatGetNoFixedName(t *testing.T) {
	for _, dir := range []string{"/", "/a$b", `/a"b`, "/a\nb", "/a=b", "/\xff", "/" + strings.Repeat("a", Length)} {
		if New(dir, "") != (Names{}) {
			t.Errorf("%q has one", dir)
		}
	}
}

func TestSearchAgreesWithBytesIndex(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	random := func(n int) []byte {
		data := make([]byte, n)
		for i := range data {
			data[i] = "ab-\x10"[rng.IntN(4)]
		}
		return data
	}
	for range 2000 {
		data, pattern := random(rng.IntN(200)), random(2+rng.IntN(4))
		var want []int
		for at := range data {
			if bytes.HasPrefix(data[at:], pattern) {
				want = append(want, at)
			}
		}
		if got := slices.Collect(occurrences(data, string(pattern))); !slices.Equal(got, want) {
			t.Fatalf("%q in %q: %v, want %v", pattern, data, got, want)
		}
	}
}

// compile returns what a compiler makes of a source whose directory has the fixed name.
func compile(t *testing.T, command ...string) []byte {
	t.Helper()
	dir, _ := filepath.EvalSymlinks(t.TempDir())
	if err := os.Mkdir(dir+"/src", 0o777); err != nil {
		t.Fatal(err)
	}
	_ = os.WriteFile(dir+"/src/a.c", []byte("int main(void) { return 0; }\n"), 0o666) // or the compiler fails
	cmd := exec.Command(command[0], append(command[1:], "-fdebug-prefix-map="+dir+"="+RootName, dir+"/src/a.c", "-o", "out")...)
	cmd.Dir = dir
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	data, _ := os.ReadFile(dir + "/out")
	return data
}

// sourceOf returns the directory of a file's first unit, and its first line's file.
func sourceOf(t *testing.T, data []byte) string {
	t.Helper()
	file, err := elf.NewFile(bytes.NewReader(data))
	if err != nil {
		t.Fatal(err)
	}
	info, err := file.DWARF()
	if err != nil {
		t.Fatal(err)
	}
	unit, _ := info.Reader().Next()
	lines, err := info.LineReader(unit)
	var line dwarf.LineEntry
	if err != nil || lines.Next(&line) != nil {
		t.Fatal("no line table: ", err)
	}
	return unit.Val(dwarf.AttrCompDir).(string) + " " + line.File.Name
}

func TestDeliveryGivesTrueNamesAndCanBeUndone(t *testing.T) {
	for _, command := range []string{"gcc -g", "gcc -g -c", "gcc -gdwarf-4", "gcc -gdwarf-3 -c"} {
		stored := compile(t, strings.Fields(command)...)
		data := slices.Clone(stored)
		names.Deliver(data)
		if got := sourceOf(t, data); got != "/work/app /work/app/src/a.c" || HoldsFixed(data) {
			t.Errorf("%s: %s", command, got)
		}
		if names.Restore(data); !bytes.Equal(data, stored) {
			t.Errorf("%s: not restored", command)
		}
	}
}

func TestAScanFindsNamesAtTheEdgesOfItsPieces(t *testing.T) {
	for _, at := range []int{1, piece - Length, piece - 1, piece, 2*piece - 7, 3*piece + 100 - Length} {
		stored := make([]byte, 3*piece+100)
		copy(stored[at:], BuildName)
		want, got := slices.Clone(stored), slices.Clone(stored)
		names.Deliver(want)
		scan, err := ScanFile(bytes.NewReader(stored), int64(len(stored)))
		before := scan.Checksum()
		if names.DeliverScanned(got, &scan); err != nil || !bytes.Equal(got, want) || bytes.Equal(got, stored) {
			t.Errorf("a name at %d was not delivered: %v", at, err)
		}
		if again, _ := ScanFile(bytes.NewReader(got), int64(len(got))); again.Checksum() != scan.Checksum() || before == scan.Checksum() {
			t.Errorf("the checksum has not followed the delivery at %d", at)
		}
	}
	if _, err := ScanFile(bytes.NewReader(nil), piece); !errors.Is(err, ErrTruncated) {
		t.Errorf("a short file gave %v", err)
	}
}

func TestOtherPlacesArePadded(t *testing.T) {
	stored := []byte("\x00" + RootName + "/a.rs" + BuildName + "/b.rs /work/app/baked")
	data := slices.Clone(stored)
	names.Deliver(data)
	if got := filepath.Clean(string(data[1:])); got != "/work/app/a.rs/work/app/target/b.rs /work/app/baked" {
		t.Error(got)
	}
	if names.Restore(data); !bytes.Equal(data, stored) {
		t.Errorf("restored to %q", data)
	}
}

func TestACompressedNameIsFound(t *testing.T) {
	data := compile(t, "gcc", "-g", "-gz")
	if Opaque(data) == "" {
		t.Error("it is taken to be searchable")
	}
	data = Inflate(data)
	if names.Deliver(data); sourceOf(t, data) != "/work/app /work/app/src/a.c" {
		t.Error(sourceOf(t, data))
	}
}

func TestDamagedFilesDoNoHarm(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	stored := compile(t, "gcc", "-gdwarf-4")
	for range 500 {
		data := slices.Clone(stored)
		for range 20 {
			data[len(data)-1-rng.IntN(len(data)/3)] = byte(rng.Uint32())
		}
		if names.Deliver(data); HoldsFixed(data) {
			t.Fatal("a fixed name is left")
		}
		names.Restore(data)
		Inflate(data)
	}
}
