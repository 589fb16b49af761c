package toolchain

import (
	"bytes"
	"net/url"
	"strings"
	"unicode/utf8"
)

// Quoter spells a path for its place in a file, which follows before on its line.
type Quoter func(before []byte, path string) string

// Spellings are the ways in which text files write a path. Every Quoter uses one
// of them, so that a later move finds what it wrote.
var Spellings = []func(path string) string{
	func(path string) string { return path },
	forRules,
	forShell,
	strings.NewReplacer(" ", "$ ", "$", "$$", ":", "$:").Replace, // Ninja
	forURL,
	forLiteral,
}

var (
	forRules   = strings.NewReplacer(" ", `\ `, "#", `\#`, "$", "$$").Replace
	forLiteral = strings.NewReplacer(`'`, `\u0027`, `"`, `\u0022`, `\`, `\u005c`).Replace
)

func forURL(path string) string { return (&url.URL{Path: path}).EscapedPath() }

func forShell(path string) string {
	var out []byte
	for _, c := range []byte(path) {
		if NeedsQuoting(c) {
			out = append(out, '\\')
		}
		out = append(out, c)
	}
	return string(out)
}

// NeedsQuoting reports whether a byte of a path could mean something else in a script or a makefile.
func NeedsQuoting(c byte) bool {
	plain := c >= utf8.RuneSelf || '0' <= c && c <= '9' || 'a' <= c|0x20 && c|0x20 <= 'z'
	return !plain && strings.IndexByte("/._-+,@", c) < 0
}

// Verbatim is the Quoter for files that take a path as it is.
func Verbatim(_ []byte, path string) string { return path }

// InRules is the Quoter for dependency files.
func InRules(before []byte, path string) string {
	if bytes.HasPrefix(before, []byte("#")) {
		return path
	}
	return forRules(path)
}

// InLiteral is the Quoter for the strings of Python, JavaScript and JSON.
func InLiteral(before []byte, path string) string {
	if bytes.HasSuffix(before, []byte("file://")) {
		return forURL(path)
	}
	return forLiteral(path)
}

// InShell is the Quoter for sh, csh and fish. It steps out of any open quotes,
// since only outside them do the three agree.
func InShell(before []byte, path string) string {
	open := ""
	for i := 0; i < len(before); i++ {
		switch c := string(before[i]); {
		case c == `\` && open != `'`:
			i++
		case c == open:
			open = ""
		case open == "" && (c == `'` || c == `"`):
			open = c
		}
	}
	return open + forShell(path) + open
}
