package confine

import (
	"path"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/cache/toolchain"
	"github.com/vrift/vrift/internal/cache/toolchain/builtin"
)

// sketch builds an entry from words such as "dir:/w", an input, and "+file:/w/a", an output.
func sketch(text string) *entry.Entry {
	modes := map[string]uint32{"dir": unix.S_IFDIR, "file": unix.S_IFREG, "link": unix.S_IFLNK, "setuid": unix.S_IFREG | unix.S_ISUID}
	e := &entry.Entry{}
	for _, word := range strings.Fields("dir:/w " + text) {
		switch kind, file, _ := strings.Cut(word, ":"); {
		case kind[0] == '+':
			e.Outputs = append(e.Outputs, entry.Output{Path: file, Mode: modes[kind[1:]]})
		case kind == "none":
			e.Inputs = append(e.Inputs, entry.Input{Path: file, Answer: entry.Answer{Errno: unix.ENOENT}})
		case kind == "feigned": // the replay would accept its absence
			e.Inputs = append(e.Inputs, entry.Input{Path: file, Facets: entry.Overwritten, Answer: entry.Answer{Mode: unix.S_IFDIR}})
		case kind == "device":
			e.Inputs = append(e.Inputs, entry.Input{Path: file, Facets: entry.Content, Answer: entry.Answer{Mode: unix.S_IFCHR}})
		default:
			e.Inputs = append(e.Inputs, entry.Input{Path: file, Answer: entry.Answer{Mode: modes[kind]}})
		}
	}
	return e
}

func TestCheck(t *testing.T) {
	b := Bounds{Trees: []string{"/w"}, Barred: []string{"/w/store"}, Own: func(file string) bool { return file == "/out/a.o" || file == "/dev/null" }}
	for text, allowed := range map[string]bool{
		"+file:/w/a":   true,
		"+remove:/w/a": true,
		"none:/w/d +dir:/w/d +dir:/w/d/e +file:/w/d/e/a": true,
		"link:/w/d +remove:/w/d +dir:/w/d +file:/w/d/a":  true,
		"dir:/out +file:/out/a.o":                        true,

		"dir:/out +file:/out/b.o":               false,
		"dir:/out +remove:/out/b.o":             false,
		"dir:/out none:/out/a.o +dir:/out/a.o":  false,
		"dir:/dev +file:/dev/null":              false,
		"dir:/work +file:/work/a":               false,
		"+dir:/w":                               false,
		"dir:/w/.. +file:/w/../a":               false,
		"+file:/w/d/a":                          false,
		"link:/w/d +file:/w/d/a":                false,
		"link:/w/d dir:/w/d/e +file:/w/d/e/a":   false,
		"dir:/w/d/e +file:/w/d/e/a":             false,
		"feigned:/w/d +file:/w/d/a":             false,
		"+dir:/w/d":                             false,
		"link:/w/d +dir:/w/d +file:/w/d/a":      false,
		"dir:/w/d +remove:/w/d +file:/w/d/a":    false,
		"none:/w/d +link:/w/d":                  false,
		"+setuid:/w/a":                          false,
		"dir:/w/.git +file:/w/.git/config":      false,
		"dir:/w/.GIT +file:/w/.GIT/config":      false,
		"dir:/w/.vrift +file:/w/.vrift/catalog": false,
		"+file:/w/.vrift.toml":                  false,
		"dir:/w/store +file:/w/store/VERSION":   false,
		"device:/w/zero":                        false,
	} {
		if err := b.Check(sketch(text)); (err == nil) != allowed {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func TestOwnOutputs(t *testing.T) {
	for command, files := range map[string][2]string{ // its own, and others
		"cc -c /src/a.c -MD -MF deps/a.d -o o/a.c.o": {"/b/o/a.c.o /b/deps/a.d /b/o/a.c.dwo", "/src/a.c /b/o/b.o /b/a.c.o"},
		"cc -c /src/a.c":                    {"/b/a.o /b/a.d", "/src/a.o /b/a.c"},
		"cc a.o /usr/lib/libm.a -o/opt/app": {"/opt/app", "/b/a.o /usr/lib/libm.a"},
		"ar rcs libx.a /usr/lib/liby.a":     {"/b/libx.a", "/usr/lib/liby.a"},
		"rustc --crate-name x -C extra-filename=-1 --out-dir /t /src/x.rs": {"/t/libx-1.rlib /t/x-1.d /t/x-1", "/t/liby-1.rlib /b/x-1 /src/x.rs"},
		"protoc -o /etc/a": {"", "/etc/a"},
	} {
		args := strings.Fields(command)
		tool := builtin.All.Tool(args[0])
		if tool == nil {
			tool = &toolchain.Tool{}
		}
		own := OwnOutputs(tool, args[1:], func(dir string) string {
			if path.IsAbs(dir) {
				return path.Clean(dir)
			}
			return path.Join("/b", dir)
		})
		for i, list := range files {
			for _, file := range strings.Fields(list) {
				if own(file) != (i == 0) {
					t.Errorf("%s: owning %s is %v", command, file, i != 0)
				}
			}
		}
	}
}
