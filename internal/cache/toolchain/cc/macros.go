package cc

import (
	"bytes"
	"iter"
	"path"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/vrift/vrift/internal/cache/toolchain"
	"github.com/vrift/vrift/internal/vfs/portable"
)

// A string that an optimizer has seen need not be in the object any more: only its
// length, its tail or its hash may be left. A checkout's path becomes a string in
// two ways, through a definition on the command line and through these words.
var fileWords = []string{"__FILE__", "__BASE_FILE__", "__builtin_FILE", "source_location"}

// spells returns how the checkout's path may have become a string. It errs towards
// saying so: it reads every definition, whatever conditions surround it.
func spells(c toolchain.Call, read []string) string {
	if !slices.ContainsFunc(c.Args, func(arg string) bool { return isSource(arg) || arg == "-" }) {
		return ""
	}
	for _, definition := range slices.Concat(values(c.Args, "-D"), values(c.Args, "-Wp,")) {
		if c.Names.Mentioned(definition) && !toolchain.HasPrefix(definition, "-MD,", "-MMD,") {
			name, _, _ := strings.Cut(definition, "=")
			return "its path is in the definition of " + name
		}
	}
	if !namesFilesAbsolutely(c) {
		return ""
	}
	uses := map[string][]string{} // by word, the macros whose definitions have it
	for _, definition := range values(c.Args, "-D") {
		define(uses, []byte(definition))
	}
	own := map[string][]byte{}
	asserts := !slices.Contains(values(c.Args, "-D"), "NDEBUG") || slices.Contains(values(c.Args, "-U"), "NDEBUG")
	for _, file := range read {
		if !mayBeSource(file) {
			continue
		}
		text := c.Read(file)
		if !portable.IsText(text) {
			continue
		}
		own[file] = definitions(text, uses, c.Names.Holds(file))
		asserts = asserts || bytes.Contains(text, []byte("undef NDEBUG"))
	}
	tainted := spread(uses, asserts)
	for _, file := range read {
		for word := range words(own[file]) {
			if tainted[string(word)] {
				return file + " uses " + string(word) + " under an absolute name"
			}
		}
	}
	return ""
}

// mayBeSource spares reading the compiler's own programs and libraries.
func mayBeSource(file string) bool {
	name := path.Base(file)
	return !strings.Contains(name, ".so") && !slices.Contains(Objects, path.Ext(name)) && !strings.Contains(file, "/bin/") &&
		!slices.Contains([]string{"cc1", "cc1plus", "cc1obj"}, name)
}

// namesFilesAbsolutely reports whether the compiler may know a source or header of
// the checkout by an absolute name that nothing maps.
func namesFilesAbsolutely(c toolchain.Call) bool {
	for _, rule := range values(c.Args, "-ffile-prefix-map=", "-fmacro-prefix-map=") {
		if from, to, _ := strings.Cut(rule, "="); strings.TrimSuffix(from, "/") == c.Names.Root && !c.Names.Mentioned(to) {
			return false
		}
	}
	outputs := slices.Concat(values(c.Args, "-o", "-MT", "-MQ"), rules(c.Args))
	given := slices.DeleteFunc(slices.Clone(c.Args), func(arg string) bool {
		return slices.ContainsFunc(outputs, func(file string) bool { return strings.HasSuffix(arg, file) })
	})
	for _, name := range []string{"CPATH", "C_INCLUDE_PATH", "CPLUS_INCLUDE_PATH"} {
		given = append(given, c.Getenv(name))
	}
	return slices.ContainsFunc(given, c.Names.Mentioned)
}

// definitions adds the macros that text defines to uses, and returns the rest if that is wanted.
func definitions(text []byte, uses map[string][]string, wanted bool) (code []byte) {
	for _, splice := range [][]byte{[]byte("\\\r\n"), []byte("\\\n")} {
		if bytes.Contains(text, splice) { // or else ReplaceAll would copy megabytes of headers
			text = bytes.ReplaceAll(text, splice, nil)
		}
	}
	for line := range bytes.Lines(text) {
		directive, ok := bytes.CutPrefix(bytes.TrimLeft(line, " \t"), []byte("#"))
		if definition, defines := bytes.CutPrefix(bytes.TrimLeft(directive, " \t"), []byte("define")); ok && defines {
			define(uses, definition)
		} else if wanted {
			code = append(code, line...)
		}
	}
	return code
}

func define(uses map[string][]string, definition []byte) {
	name := ""
	for word := range words(definition) {
		if name == "" {
			name = string(word)
		} else {
			uses[string(word)] = append(uses[string(word)], name)
		}
	}
}

// spread returns the words that lead to a file's name.
func spread(uses map[string][]string, asserts bool) map[string]bool {
	tainted := map[string]bool{}
	for queue := slices.Clone(fileWords); len(queue) > 0; queue = queue[1:] {
		if word := queue[0]; !tainted[word] && (asserts || word != "assert") {
			tainted[word] = true
			queue = append(queue, uses[word]...)
		}
	}
	return tainted
}

func words(text []byte) iter.Seq[[]byte] {
	return bytes.FieldsFuncSeq(text, func(r rune) bool {
		return r != '_' && (r < '0' || r > '9') && (r|0x20 < 'a' || r|0x20 > 'z')
	})
}

// usesTimes looks for the one directive that compares the times of two files.
func usesTimes(c toolchain.Call, read []string) bool {
	return slices.ContainsFunc(read, func(file string) bool {
		if !mayBeSource(file) {
			return false
		}
		text := c.Read(file)
		return bytes.Contains(text, []byte("dependency")) && dependencyPragma().Match(text)
	})
}

var dependencyPragma = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`(GCC|clang)\s+dependency`) })
