// Package relocate deals with build outputs that have their workspace's path
// baked in, so that a fork never uses its parent's files through them. Text is
// rewritten. Anything else is dropped, for the build tool to make again, unless
// the path is only in debugging information.
package relocate

import (
	"bytes"
	"net/url"
	"path"
	"slices"
	"strings"
)

// Move is the change of one workspace path to another.
type Move struct {
	from []string
	to   string
	// spellings pairs each way to write an old path with the same for the new.
	spellings [][2][]byte
}

// NewMove returns the move to the directory to. from lists the names of the old
// one: its real path first, then any through symbolic links.
func NewMove(to string, from ...string) Move {
	m := Move{from: from, to: to}
	for _, old := range from {
		for _, spell := range []func(string) string{
			func(s string) string { return s },
			strings.NewReplacer(" ", `\ `).Replace, // make, shells
			strings.NewReplacer(" ", "$ ").Replace, // Ninja
			func(s string) string { return (&url.URL{Path: s}).EscapedPath() },
		} {
			pair := [2][]byte{[]byte(spell(old)), []byte(spell(to))}
			if !slices.ContainsFunc(m.spellings, func(p [2][]byte) bool { return bytes.Equal(p[0], pair[0]) }) {
				m.spellings = append(m.spellings, pair)
			}
		}
	}
	return m
}

// Mentions reports whether data holds the old path, in any context.
func (m Move) Mentions(data []byte) bool {
	return slices.ContainsFunc(m.spellings, func(p [2][]byte) bool { return bytes.Contains(data, p[0]) })
}

// Target returns what a symbolic link's target becomes.
func (m Move) Target(target string) string {
	for _, old := range m.from {
		if rest, ok := strings.CutPrefix(target, old); ok && (rest == "" || rest[0] == '/') {
			return m.to + rest
		}
	}
	return target
}

// quotable reports whether the new path fits wherever the old one did. A space
// or a quote that the old one lacks could break any script or makefile.
func (m Move) quotable() bool {
	return !slices.ContainsFunc([]byte(m.to), func(c byte) bool {
		return !inName(c) && !strings.Contains("/.+,@", string(c)) && !strings.Contains(m.from[0], string(c))
	})
}

// shallow reports whether the old path is like /app or /src, which much text
// contains without meaning this workspace.
func (m Move) shallow() bool {
	return slices.ContainsFunc(m.from, func(old string) bool { return path.Dir(old) == "/" })
}

// rewrite replaces the old path wherever text has it as the start of a path.
func (m Move) rewrite(text []byte) []byte {
	for _, p := range m.spellings {
		var out []byte
		done := 0
		for at := 0; ; at++ {
			i := bytes.Index(text[at:], p[0])
			if i < 0 {
				break
			}
			at += i
			if end := at + len(p[0]); startsPath(text[:at]) && endsName(text[end:]) {
				out = append(append(out, text[done:at]...), p[1]...)
				done, at = end, end-1
			}
		}
		if done > 0 {
			text = append(out, text[done:]...)
		}
	}
	return text
}

func inName(c byte) bool {
	return c >= 0x80 || c == '_' || c == '-' || '0' <= c && c <= '9' || 'a' <= c|0x20 && c|0x20 <= 'z'
}

// startsPath reports whether a slash that follows before begins a path, as
// opposed to continuing one.
func startsPath(before []byte) bool {
	word := len(before)
	for word > 0 && inName(before[word-1]) {
		word--
	}
	rest := before[:word]
	continues := len(rest) > 0 && strings.IndexByte("./~})", rest[len(rest)-1]) >= 0
	switch {
	case word == len(before):
		return !continues || bytes.HasSuffix(rest, []byte("://"))
	case before[word] == '-': // an option, as in -I/path
		return !continues
	default: // an escape, as in "\n/path"
		return word == len(before)-1 && bytes.HasSuffix(rest, []byte(`\`))
	}
}

func endsName(after []byte) bool {
	if len(after) > 1 && after[0] == '.' {
		after = after[1:]
	}
	return len(after) == 0 || !inName(after[0])
}
