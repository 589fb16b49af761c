package relocate

import (
	"bytes"
	"errors"
	"io"
	"path"
	"sync"
	"unicode/utf8"

	"github.com/vrift/vrift/internal/cache/toolchain"
	"github.com/vrift/vrift/internal/vfs/portable"
)

// Action is what a move takes for one file.
type Action int

// The actions.
const (
	Keep      Action = iota
	Rewrite          // replace the path in text, or in a format that a toolchain knows
	Redeliver        // give a compiler's output the new true names
	Drop
)

// Fix is an Action, with the new content and time unless that is Keep or Drop.
type Fix struct {
	Action  Action
	Content []byte
	Spans   []portable.Span // all that Redeliver changes
	Mtime   int64

	stale []string // other outputs that must be made again
	fills string   // the directory that a receipt names
}

// File is a build output.
type File struct {
	io.ReaderAt
	Path        string
	Size, Mtime int64
}

// maxEdit is the size of the largest file that is changed. A larger one is
// searched, and kept or dropped.
const maxEdit = 2 << 30

// absoluteGitLink starts a .git file that leads to the same repository from anywhere.
const absoluteGitLink = "gitdir: /"

// Judge decides what becomes of f.
func (m Move) Judge(f File) (Fix, error) {
	if m.exempt(f.Path) {
		return Fix{}, nil
	}
	installed, _ := tools.Installed(f.Path)
	_, isBulk := m.bulk[f.Path]
	first := true
	found, err := search(io.NewSectionReader(f, 0, f.Size), func(window []byte) bool {
		suspect := first && (isBulk || tools.IsReceipt(f.Path) || isGitLink(f.Path, window) || !installed && isCompiled(window) && f.Size <= maxEdit)
		first = false
		return suspect || m.Mentions(window)
	})
	if !found {
		return Fix{}, err
	} else if f.Size > maxEdit {
		return Fix{Action: Drop}, nil
	}
	data := make([]byte, f.Size)
	n, err := f.ReadAt(data, 0)
	if data = data[:n]; err != nil && !errors.Is(err, io.EOF) {
		return Fix{}, err
	}
	switch {
	case isGitLink(f.Path, data): // to a repository that the copy must not share
		return Fix{Action: Drop}, nil
	case isCompiled(data) || isBulk:
		return m.judgeBinary(f, data), nil
	}
	return m.judgeText(f, data), nil
}

// Ignores reports whether Judge would keep a file with this content, whatever its
// name, unless that is a receipt's.
func (m Move) Ignores(content []byte) bool {
	return !m.Mentions(content) && !bytes.HasPrefix(content, []byte(absoluteGitLink)) && !isCompiled(content)
}

func isGitLink(name string, data []byte) bool {
	return bytes.HasPrefix(data, []byte(absoluteGitLink)) && path.Base(name) == ".git"
}

// judgeText also takes the binary formats that a toolchain can rewrite.
func (m Move) judgeText(f File, data []byte) Fix {
	fix := Fix{}
	if tools.IsReceipt(f.Path) {
		if dir, ok := m.name(string(data)); ok {
			fix.fills = dir
		}
	}
	moved := toolchain.Move{Paths: m, File: f.Path, Old: data, Mtime: f.Mtime}
	text := bytes.IndexByte(data, 0) < 0 && utf8.Valid(data)
	if text {
		quote := tools.Quote(f.Path, data)
		known := quote != nil
		if !known {
			quote = toolchain.Verbatim
		}
		if moved.New = m.rewrite(data, quote); bytes.Equal(moved.New, data) {
			return fix
		} else if !known && !m.quotable() {
			moved.New = nil
		}
	}
	tools.Adapt(&moved)
	if moved.New == nil && !text {
		return m.judgeBinary(f, data)
	}
	for _, old := range moved.Stale {
		if name, ok := m.name(old); ok && name != f.Path {
			fix.stale = append(fix.stale, name)
		}
	}
	if fix.Action, fix.Content, fix.Mtime = Rewrite, moved.New, moved.Mtime; moved.New == nil {
		fix.Action = Drop
	}
	return fix
}

// exempt reports whether a file's name shows that the path in it does no harm.
func (m Move) exempt(name string) bool {
	if m.shallow() {
		if _, shipped := tools.Installed(name); shipped {
			return true
		}
	}
	return tools.IsHarmless(name)
}

const (
	windowSize = 256 << 10
	// overlap is longer than any spelling of a path.
	overlap = 16 << 10
)

var windows = sync.Pool{New: func() any { return new([windowSize]byte) }}

// search reports whether any stretch of r matches.
func search(r *io.SectionReader, match func([]byte) bool) (bool, error) {
	window := windows.Get().(*[windowSize]byte)
	defer windows.Put(window)
	for offset := int64(0); ; offset += windowSize - overlap {
		n, err := r.ReadAt(window[:], offset)
		switch {
		case match(window[:n]):
			return true, nil
		case errors.Is(err, io.EOF):
			return false, nil
		case err != nil:
			return false, err
		}
	}
}
