package portable

import (
	"bytes"
	"iter"
	"slices"
	"strings"
)

// Span is a stretch of a file that has changed.
type Span struct{ Start, End int }

// Deliver replaces the fixed names in a binary file, in place. The true path
// takes one of three forms:
//
//   - In a table of debugging strings, the string ends early.
//   - In a line table's own list of directories, the entries close up, and a last
//     one of slashes takes the room that is left.
//   - Anywhere else it follows as many slashes as it is shorter. In a program,
//     references to a source file's name are moved past those.
func (n Names) Deliver(data []byte) []Span {
	return n.deliver(data, func(name string) iter.Seq[int] { return occurrences(data, name) })
}

func (n Names) deliver(data []byte, find func(name string) iter.Seq[int]) []Span {
	e := editor{names: n, data: data}
	for _, p := range n.Pairs() {
		for at := range find(p.Fixed) {
			if s := e.sectionAt(at); !e.endEarly(s, at, p) && !e.closeUp(s, at) {
				e.put(at, strings.Repeat("/", p.padding())+p.True)
				e.moveReferences(s, at, p.padding())
			}
		}
	}
	return e.spans
}

// Restore undoes Deliver. A true path in any other form stays.
func (n Names) Restore(data []byte) []Span {
	e := editor{names: n, data: data}
	pairs := n.Pairs()
	slices.Reverse(pairs) // the most padding first, since it includes the least
	for _, dir := range n.outermost() {
		for at := range occurrences(data, dir) {
			if !slices.ContainsFunc(pairs, func(p Pair) bool { return e.unpad(at, p) || e.lengthen(at, p) }) {
				e.spreadOut(e.sectionAt(at), at)
			}
		}
	}
	return e.spans
}

type editor struct {
	names  Names
	data   []byte
	spans  []Span
	object *object // the one that was asked about last
}

func (e *editor) put(at int, text string) {
	copy(e.data[at:], text)
	e.spans = append(e.spans, Span{at, at + len(text)})
}

func (e *editor) has(at int, text string) bool {
	return at >= 0 && at+len(text) <= len(e.data) && string(e.data[at:at+len(text)]) == text
}

// stringAt returns the bytes up to the next NUL, if a fixed name has room for them.
func (e *editor) stringAt(at int) (string, bool) {
	text, _, ended := bytes.Cut(e.data[at:min(at+Length, len(e.data))], []byte{0})
	return string(text), ended
}

// endEarly writes a true path over a fixed name in a string table, and ends the string
// sooner. It leaves the old string's tail as it is, since linkers let other strings share
// it.
func (e *editor) endEarly(s section, at int, p Pair) bool {
	if s.kind != debugStrings || at > s.start && e.data[at-1] != 0 {
		return false
	}
	rest, ended := e.stringAt(at + Length)
	if !ended || len(rest)+3 > p.padding() {
		return false
	}
	e.put(at, p.True+rest+"\x00")
	return true
}

// lengthen undoes endEarly.
func (e *editor) lengthen(at int, p Pair) bool {
	text, ended := e.stringAt(at)
	rest, ok := strings.CutPrefix(text, p.True)
	used := len(text) + 1
	if !ended || !ok || used+2 > Length || !e.has(at+used, p.Fixed[used:]+rest+"\x00") {
		return false
	}
	e.put(at, p.Fixed)
	return true
}

func (e *editor) unpad(at int, p Pair) bool {
	start := at - p.padding()
	if !e.has(start, strings.Repeat("/", p.padding())+p.True) {
		return false
	}
	e.put(start, p.Fixed)
	e.moveReferences(e.sectionAt(start), at, -p.padding())
	return true
}

// closeUp delivers the whole list of directories that at lies in, if any.
func (e *editor) closeUp(s section, at int) bool {
	list, ok := e.directoryList(s, at)
	if !ok {
		return false
	}
	old := string(e.data[list.Start:list.End])
	delivered := e.names.TrueText(old)
	e.put(list.Start, delivered+strings.Repeat("/", len(old)-len(delivered)-1)+"\x00")
	return true
}

// spreadOut undoes closeUp.
func (e *editor) spreadOut(s section, at int) {
	list, ok := e.directoryList(s, at)
	if !ok {
		return
	}
	dirs := strings.Split(string(e.data[list.Start:list.End-1]), "\x00")
	var stored strings.Builder
	for _, dir := range dirs[:len(dirs)-1] {
		stored.WriteString(e.names.Fix(dir) + "\x00")
	}
	if strings.Trim(dirs[len(dirs)-1], "/") == "" && stored.Len() == list.End-list.Start {
		e.put(list.Start, stored.String())
	}
}
