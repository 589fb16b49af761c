package relocate

import (
	"bytes"
	"errors"
	"io"
	"path"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"
	"unicode/utf8"
)

// Action is what a move takes for one file.
type Action int

// The actions.
const (
	Keep Action = iota
	Rewrite
	Drop
)

// Fix is an Action, with the new content and time for a Rewrite.
type Fix struct {
	Action  Action
	Content []byte
	Mtime   int64
}

// File is a build output. Its Path is relative, and only its last parts matter.
type File struct {
	io.ReaderAt
	Path        string
	Size, Mtime int64
}

// maxText is the size of the largest file that is rewritten.
const maxText = 256 << 20

// absoluteGitLink starts a .git file that leads to the same repository from anywhere.
const absoluteGitLink = "gitdir: /"

// Judge decides what becomes of f.
func (m Move) Judge(f File) (Fix, error) {
	if m.exempt(f.Path) {
		return Fix{}, nil
	}
	if path.Base(f.Path) == ".git" { // a link to a repository that the fork must not share
		head := make([]byte, len(absoluteGitLink))
		if n, _ := f.ReadAt(head, 0); string(head[:n]) == absoluteGitLink {
			return Fix{Action: Drop}, nil
		}
	}
	if found, err := search(io.NewSectionReader(f, 0, f.Size), m.Mentions); !found {
		return Fix{}, err
	}
	text, err := readText(f)
	if err != nil {
		return Fix{}, err
	}
	if text == nil {
		baked, err := m.bakedIn(io.NewSectionReader(f, 0, f.Size))
		if baked {
			return Fix{Action: Drop}, nil
		}
		return Fix{}, err
	}
	moved := m.rewrite(text)
	switch {
	case bytes.Equal(moved, text):
		return Fix{}, nil
	case !m.quotable():
		return Fix{Action: Drop}, nil
	}
	return Fix{Action: Rewrite, Content: moved, Mtime: m.timeAfterRewrite(f, text)}, nil
}

// exempt reports whether a file's name shows that the path in it does no harm.
func (m Move) exempt(rel string) bool {
	name := path.Base(rel)
	switch {
	case strings.HasSuffix(name, ".pyc"):
		// Python corrects the source's path when it imports; pytest does not.
		return !strings.Contains(name, "-pytest-")
	case strings.HasSuffix(name, ".rmeta"), strings.HasSuffix(name, ".dwo"):
		return true
	}
	return m.shallow() && installedPackage().MatchString(rel) && !writtenByInstaller().MatchString(rel)
}

// pattern compiles on first use, or every `vrift run` would pay for it.
func pattern(expr string) func() *regexp.Regexp {
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(expr) })
}

var (
	installedPackage   = pattern(`(^|/)(node_modules|site-packages)/`)
	writtenByInstaller = pattern(
		`node_modules/\.(bin|cache|vite|prisma)/|node_modules/\.[^/]*$|\.(pth|egg-link)$|/__editable__|/direct_url\.json$`)
	cmakeDefines = pattern(`(?m)^\w+_DEFINES = .*`)
)

// timeAfterRewrite keeps a file's time as a rule, since a newer one would hide
// that it is out of date.
func (m Move) timeAfterRewrite(f File, old []byte) int64 {
	switch {
	case strings.HasSuffix(f.Path, ".py"):
		return f.Mtime - int64(time.Second) // no longer what its cached bytecode records
	case path.Base(f.Path) == "flags.make" && slices.ContainsFunc(cmakeDefines().FindAll(old, -1), m.Mentions):
		return time.Now().UnixNano() // an optimizer may have cut the path into pieces that no search finds
	}
	return f.Mtime
}

// readText returns all of f, or nil if it is not text.
func readText(f File) ([]byte, error) {
	var data []byte
	// Most binary files give themselves away early.
	for _, size := range []int64{min(f.Size, 512), f.Size} {
		if size > maxText {
			return nil, nil
		}
		data = make([]byte, size)
		n, err := f.ReadAt(data, 0)
		if err != nil && !errors.Is(err, io.EOF) {
			return nil, err
		}
		if data = data[:n]; bytes.IndexByte(data, 0) >= 0 {
			return nil, nil
		}
	}
	if !utf8.Valid(data) {
		return nil, nil
	}
	return data, nil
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
