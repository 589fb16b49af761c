// Package relocate deals with build outputs that hold their workspace's path, so
// that a copy elsewhere never uses or names the original's files. Text is rewritten,
// and what the cache has delivered is delivered anew. Anything else is dropped, for
// the build tool to make again.
package relocate

import (
	"bytes"
	"path"
	"slices"
	"strings"

	"github.com/vrift/vrift/internal/cache/toolchain"
	"github.com/vrift/vrift/internal/cache/toolchain/builtin"
	"github.com/vrift/vrift/internal/vfs/ledger"
	"github.com/vrift/vrift/internal/vfs/resolve"
)

var tools = builtin.All

// Move is the change of one workspace path to another. It names a file by its path
// relative to the workspace, or by its whole path in the virtual tree.
type Move struct {
	from []string
	to   string
	// spellings pairs each way to write an old path with the same for the new.
	spellings [][2][]byte
	bulk      map[string]ledger.Unit // by file
}

// NewMove returns the move to the directory to. from lists the names of the old
// one: its real path first, then any through symbolic links.
func NewMove(to string, from ...string) Move {
	m := Move{from: from, to: to}
	for _, old := range from {
		for _, spell := range toolchain.Spellings {
			pair := [2][]byte{[]byte(spell(old)), []byte(spell(to))}
			if !slices.ContainsFunc(m.spellings, func(p [2][]byte) bool { return bytes.Equal(p[0], pair[0]) }) {
				m.spellings = append(m.spellings, pair)
			}
		}
	}
	return m
}

// WithBulk returns a move that makes ordinary files, with true names, of the bulk of units.
func (m Move) WithBulk(units []ledger.Unit) Move {
	m.bulk = map[string]ledger.Unit{}
	for _, u := range units {
		for _, file := range u.Files {
			m.bulk[file] = u
		}
	}
	return m
}

// name returns the file that an old absolute path means, if it is the workspace's.
func (m Move) name(old string) (string, bool) {
	old = path.Clean(old)
	for _, root := range append([]string{resolve.StableRoot}, m.from...) {
		if rel, ok := strings.CutPrefix(old, root+"/"); ok {
			return rel, true
		}
	}
	return old, strings.HasPrefix(old, resolve.VirtualRoot+"/")
}

// CanDeliver reports whether the fixed names in a unit can become true at root.
func CanDeliver(u ledger.Unit, root string) bool {
	names := u.Names(root)
	return names.Root != "" && names.Build != ""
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
		return toolchain.NeedsQuoting(c) && !strings.Contains(m.from[0], string(c))
	})
}

// shallow reports whether the old path is like /app or /src, which much text
// contains without meaning this workspace.
func (m Move) shallow() bool {
	return slices.ContainsFunc(m.from, func(old string) bool { return path.Dir(old) == "/" })
}

// Rewrite replaces the old path wherever text has it as the start of a path.
func (m Move) Rewrite(text []byte) []byte { return m.rewrite(text, toolchain.Verbatim) }

// rewrite takes one pass, since the new path may start with the old.
func (m Move) rewrite(text []byte, quote toolchain.Quoter) []byte {
	var out []byte
	done := 0
	for at := 0; at < len(text); at++ {
		i := bytes.IndexByte(text[at:], '/')
		if i < 0 {
			break
		}
		at += i
		for _, p := range m.spellings {
			if !bytes.HasPrefix(text[at:], p[0]) || !startsPath(text[:at]) || !endsName(text[at+len(p[0]):]) {
				continue
			}
			replacement := p[1]
			if slices.Contains(m.from, string(p[0])) && strings.ContainsFunc(m.to, unusual) {
				replacement = []byte(quote(text[bytes.LastIndexByte(text[:at], '\n')+1:at], m.to))
			}
			out = append(append(out, text[done:at]...), replacement...)
			done = at + len(p[0])
			at = done - 1
			break
		}
	}
	if done == 0 {
		return text
	}
	return append(out, text[done:]...)
}

func unusual(r rune) bool { return r < 0x80 && toolchain.NeedsQuoting(byte(r)) }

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
