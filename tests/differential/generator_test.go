package differential

import (
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
)

// A generator draws steps. It looks at the real trees as they are now, so that
// most steps name something that exists.
type generator struct {
	*rand.Rand
	ref     *reference
	process int
	pending []step
}

func newGenerator(seed uint64, ref *reference) *generator {
	return &generator{Rand: rand.New(rand.NewPCG(seed, 0)), ref: ref}
}

var placeholder = regexp.MustCompile(`\{=?\w+\}`)

func (g *generator) next() step {
	if len(g.pending) == 0 {
		if g.IntN(5) == 0 {
			g.process = g.IntN(processes)
		}
		for _, form := range g.forms() {
			text := placeholder.ReplaceAllStringFunc(form, func(word string) string {
				kind := word[1 : len(word)-1]
				if spoilt := g.spoil(strings.Fields(form)[0], kind); spoilt != "" {
					return spoilt
				}
				return g.fill(kind)
			})
			g.pending = append(g.pending, newStep(g.process, text))
		}
	}
	s := g.pending[0]
	g.pending = g.pending[1:]
	return s
}

func (g *generator) forms() []string {
	switch g.IntN(400) {
	case 0:
		return []string{restart, promote}
	case 1:
		return []string{kill, promote}
	case 2:
		return longPaths()
	}
	if g.IntN(14) == 0 {
		story := stories[g.IntN(len(stories))]
		it := strings.NewReplacer("{old}", g.absolute(g.place("file")), "{fresh}", g.absolute(g.place("new")))
		return strings.Split(it.Replace(story), ";")
	}
	total := 0
	for _, r := range rules {
		total += r.weight
	}
	n, i := g.IntN(total), 0
	for ; n >= rules[i].weight; i++ {
		n -= rules[i].weight
	}
	return []string{rules[i].form}
}

// longPaths works at the limit of 4,095 bytes and a NUL, and one byte past it.
// As absolute paths, these names are longer still.
func longPaths() []string {
	forms := []string{"open 4 - $V O_RDONLY|O_DIRECTORY 0"}
	for depth := range 15 {
		forms = append(forms, "mkdir 4 "+strings.Repeat("$L/", depth)+"$L 0755")
	}
	longest := strings.Repeat("$L/", 15) + "$L"
	return append(forms,
		"put 4 "+longest+" O_WRONLY|O_CREAT 0644 17", promote,
		"get 4 "+longest, "stat 4 "+longest+"/ 0", "stat - $V/"+longest+" 0", "stat 4 $Lx 0",
		"put 4 "+longest+" O_WRONLY|O_APPEND 0 1", "statx 4 "+longest+" 0",
		"symlink "+longest+" 4 long", "get 4 long", "unlink 4 long", "rename 4 "+longest+" 4 e 0")
}

func (g *generator) choose(kind string) string { return g.pick(choices[kind]) }

func (g *generator) pick(words string) string {
	options := strings.Fields(words)
	return options[g.IntN(len(options))]
}

func (g *generator) fill(kind string) string {
	switch kind {
	case "file", "dir", "any", "new":
		dir := "-"
		if n := g.IntN(4); n == 0 {
			dir = "cwd"
		} else if n == 1 {
			dir = g.openSlot(true)
		}
		return dir + " " + g.spell(dir, g.place(kind))
	case "=file", "=dir", "=any", "=new":
		return g.spell("-", g.place(kind[1:]))
	case "value":
		return fmt.Sprint("v", g.Uint32()) // ext4 keeps the ctime if the value stays the same
	case "fd":
		return g.openSlot(false)
	case "target":
		if g.IntN(2) == 0 {
			return g.absolute(g.place("any"))
		}
		return []string{"", "", "", "../", "a/", "$V2P/", "$P2V/"}[g.IntN(7)] + g.choose("name")
	}
	return g.choose(kind)
}

func (g *generator) openSlot(wantDir bool) string {
	slot := g.choose("slot")
	for range 8 {
		if info, err := os.Stat(g.ref.procPath(g.process, slot)); err == nil && (info.IsDir() || !wantDir) {
			return slot
		}
		slot = g.choose("slot")
	}
	if wantDir && g.IntN(8) != 0 {
		return "cwd"
	}
	return slot
}

// place returns the real path of a file, a directory, anything, or a likely new name.
func (g *generator) place(kind string) string {
	if g.IntN(12) == 0 {
		kind = []string{"any", "new"}[g.IntN(2)]
	}
	root := g.ref.tree
	if g.IntN(7) == 0 {
		root = g.ref.plain
	}
	var found []string
	_ = filepath.WalkDir(root, func(path string, e fs.DirEntry, err error) error {
		if err != nil || len(path) > 700 {
			return fs.SkipDir
		}
		isLink := e.Type() == fs.ModeSymlink
		if kind == "any" || isLink && g.IntN(3) == 0 || !isLink && e.IsDir() != (kind == "file") {
			found = append(found, path)
		}
		return nil
	})
	if len(found) == 0 {
		return root + "/a"
	}
	path := found[g.IntN(len(found))]
	if kind == "new" {
		path += "/" + unescape(g.ref.expand(g.choose("name")))
	}
	return path
}

func (g *generator) absolute(path string) string { return g.ref.contract(escape(path)) }

// spell writes a real path in one of the many ways that lead to it from dir.
func (g *generator) spell(dir, path string) string {
	text := g.absolute(path)
	from, err := os.Readlink(g.ref.procPath(g.process, dir))
	if err == nil && (dir[0] <= '9' && dir != "-" || g.IntN(2) == 0) {
		text = g.relative(strings.TrimSuffix(from, " (deleted)"), path)
	}
	switch g.IntN(40) {
	case 0, 1:
		return text + "/"
	case 2:
		return text + "/."
	case 3:
		return text + "/.."
	case 4:
		return text + "/../" + g.choose("name")
	case 5:
		return strings.Replace(text, "/", "//", 1)
	case 6:
		return strings.Replace(text, "/", "/./", 1)
	case 7:
		return strings.Replace(text, "/", "/"+g.choose("name")+"/../", 1)
	case 8:
		return strings.NewReplacer("$V/", "$P/$P2V/", "$P/", "$V/$V2P/").Replace(text)
	}
	return text
}

func (g *generator) relative(from, to string) string {
	a, b := g.absolute(from), g.absolute(to)
	if a[:2] == b[:2] {
		rel, _ := filepath.Rel(a, b)
		return rel
	}
	return strings.Repeat("../", strings.Count(a, "/")) + a[:2] + "2" + b[1:]
}

// escape writes bytes as the interpreter reads and prints them.
func escape(text string) string {
	var out strings.Builder
	for _, c := range []byte(text) {
		if c <= ' ' || c > '~' || c == '%' || c == ';' {
			fmt.Fprintf(&out, "%%%02X", c)
		} else {
			out.WriteByte(c)
		}
	}
	return out.String()
}

var escaped = regexp.MustCompile(`%([0-9A-F]{2})?`)

func unescape(text string) string {
	return escaped.ReplaceAllStringFunc(text, func(code string) string {
		c, err := strconv.ParseUint(code[1:], 16, 8)
		if err != nil {
			return ""
		}
		return string([]byte{byte(c)})
	})
}
