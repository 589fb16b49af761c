package relocate

import (
	"bytes"
	"debug/elf"
	"io"
	"iter"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/vrift/vrift/internal/vfs/portable"
)

const archiveMagic = "!<arch>\n"

// isCompiled reports whether data starts like a file in which a path could hide.
func isCompiled(data []byte) bool {
	return bytes.HasPrefix(data, []byte(elf.ELFMAG)) || bytes.HasPrefix(data, []byte(archiveMagic)) || tools.IsOpaqueFormat(data)
}

// judgeBinary may change data.
func (m Move) judgeBinary(f File, data []byte) Fix {
	build, spans := m.restore(f.Path, data)
	unit, isBulk := m.bulk[f.Path]
	if isBulk {
		build = unit.Build
	}
	// No build makes an installed file again, so only what could matter at run time counts there.
	installed, _ := tools.Installed(f.Path)
	for member := range members(data) {
		if installed && m.inImage(member) || !installed && (m.inBinary(member) || !tools.IsCandid(f.Path) && m.mayHide(member)) {
			return Fix{Action: Drop}
		}
	}
	if spans == nil && !isBulk {
		return Fix{}
	}
	spans = append(spans, portable.New(m.to, path.Join(m.to, build)).Deliver(data)...)
	switch {
	case portable.HoldsFixed(data): // the new path can have no fixed name
		return Fix{Action: Drop}
	case spans == nil:
		return Fix{}
	}
	return Fix{Action: Redeliver, Content: data, Spans: spans, Mtime: f.Mtime}
}

// restore puts the fixed names back where the cache has delivered the old path. The
// build directory is one of those above the file, and only the right one changes it.
func (m Move) restore(name string, data []byte) (build string, spans []portable.Span) {
	root := m.from[0]
	spans = portable.New(root, "").Restore(data)
	for end := range len(name) {
		if end == 0 || name[end] != '/' {
			continue
		}
		names := portable.New(root, path.Join(root, name[:end]))
		if !names.FoundIn(data) {
			break
		}
		if more := names.Restore(data); more != nil {
			return name[:end], append(spans, more...)
		}
	}
	return "", spans
}

// members yields those of an archive, or else all of data.
func members(data []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		const headerSize = 60
		rest, isArchive := bytes.CutPrefix(data, []byte(archiveMagic))
		for isArchive && len(rest) >= headerSize {
			size, err := strconv.Atoi(strings.TrimSpace(string(rest[48:58])))
			if err != nil || size < 0 || size > len(rest)-headerSize {
				break
			} else if !yield(rest[headerSize : headerSize+size]) {
				return
			}
			rest = rest[min(headerSize+size+size%2, len(rest)):]
		}
		yield(rest)
	}
}

// mayHide reports whether data could hold the old path although a search finds none.
// A linked program may have been downloaded, so its compressed sections are searched.
func (m Move) mayHide(data []byte) bool {
	file, err := elf.NewFile(bytes.NewReader(data))
	if err != nil {
		return tools.IsOpaqueFormat(data)
	}
	compressed := slices.DeleteFunc(slices.Clone(file.Sections), func(s *elf.Section) bool {
		return s.Flags&elf.SHF_COMPRESSED == 0 && !strings.HasPrefix(s.Name, ".zdebug")
	})
	if file.Type == elf.ET_REL || len(compressed) == 0 {
		return file.Class == elf.ELFCLASS64 && file.Data == elf.ELFDATA2LSB && portable.Opaque(data) != "" ||
			slices.ContainsFunc(file.Sections, func(s *elf.Section) bool { return strings.HasPrefix(s.Name, ".gnu.lto_") })
	}
	return slices.ContainsFunc(compressed, func(s *elf.Section) bool {
		plain, err := io.ReadAll(io.LimitReader(s.Open(), maxEdit))
		return err != nil || m.inBinary(plain)
	})
}

// inImage is inBinary for the parts of an ELF file that a program loads.
func (m Move) inImage(data []byte) bool {
	file, err := elf.NewFile(bytes.NewReader(data))
	if err != nil || len(file.Sections) == 0 {
		return m.inBinary(data)
	}
	return slices.ContainsFunc(file.Sections, func(s *elf.Section) bool {
		content, _ := s.Data()
		return s.Flags&elf.SHF_ALLOC != 0 && m.inBinary(content)
	})
}

// inBinary is Mentions for data in which strings may abut, as they do in Rust
// and Go. Only a shallow path is too common to count without its context.
func (m Move) inBinary(data []byte) bool {
	if !m.shallow() {
		return m.Mentions(data)
	}
	for _, p := range m.spellings {
		for at := 0; ; at++ {
			i := bytes.Index(data[at:], p[0])
			if i < 0 {
				break
			}
			if at += i; startsPath(data[:at]) && endsName(data[at+len(p[0]):]) {
				return true
			}
		}
	}
	return false
}
