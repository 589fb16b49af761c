package portable

import (
	"bytes"
	"debug/elf"
	"encoding/binary"
	"io"
	"slices"
	"strconv"
	"strings"
)

const archiveMagic = "!<arch>\n"

// object is an ELF file, alone or as a member of an archive.
type object struct {
	Span
	file  *elf.File               // nil if the bytes are not ELF
	lists map[*elf.Section][]Span // of directories, by line table
}

type sectionKind uint8

const (
	other sectionKind = iota
	debugStrings
	lineTables
	loaded // part of a linked program's image
)

// section is a section at its place in the whole file.
type section struct {
	*elf.Section
	kind  sectionKind
	start int
}

// parseELF returns nil unless data is a 64-bit, little-endian ELF file.
func parseELF(data []byte) *elf.File {
	if !bytes.HasPrefix(data, []byte(elf.ELFMAG+"\x02\x01")) {
		return nil
	}
	file, _ := elf.NewFile(bytes.NewReader(data))
	return file
}

// memberAt returns the member of an archive that at lies in, or else the whole file.
func memberAt(data []byte, at int) Span {
	const headerSize = 60
	for start := len(archiveMagic) + headerSize; bytes.HasPrefix(data, []byte(archiveMagic)) && start <= at; {
		size, err := strconv.ParseUint(strings.TrimSpace(string(data[start-12:start-2])), 10, 40)
		end := start + int(size)
		if err != nil || end > len(data) {
			break
		} else if at < end {
			return Span{start, end}
		}
		start = end + end%2 + headerSize
	}
	return Span{0, len(data)}
}

func (e *editor) sectionAt(at int) section {
	if o := e.object; o == nil || at < o.Start || at >= o.End || o.file == nil {
		member := memberAt(e.data, at)
		e.object = &object{member, parseELF(e.data[member.Start:member.End]), map[*elf.Section][]Span{}}
	}
	if e.object.file == nil {
		return section{}
	}
	for _, s := range e.object.file.Sections {
		if offset := uint64(at - e.object.Start); !e.present(s) || offset < s.Offset || offset >= s.Offset+s.FileSize {
			continue
		}
		found := section{Section: s, start: e.object.Start + int(s.Offset)}
		switch name := strings.TrimSuffix(s.Name, ".dwo"); {
		case name == ".debug_str" || name == ".debug_line_str":
			found.kind = debugStrings
		case name == ".debug_line":
			found.kind = lineTables
		case s.Flags&elf.SHF_ALLOC != 0 && e.object.file.Type != elf.ET_REL && e.object.Start == 0:
			found.kind = loaded
		}
		return found
	}
	return section{}
}

// present reports whether a section has bytes, all within the current object.
func (e *editor) present(s *elf.Section) bool {
	size := uint64(e.object.End - e.object.Start)
	return s.Type != elf.SHT_NOBITS && s.Offset <= size && s.FileSize <= size-s.Offset
}

// directoryList returns the entries of the list that at lies in, each with its
// NUL. Line tables have such a list up to version 4 of DWARF.
func (e *editor) directoryList(s section, at int) (Span, bool) {
	if s.kind != lineTables {
		return Span{}, false
	}
	lists, known := e.object.lists[s.Section]
	for unit, end := s.start, s.start+int(s.FileSize); !known && unit+16 <= end; {
		next := unit + 4 + int(binary.LittleEndian.Uint32(e.data[unit:]))
		if next > end {
			break
		}
		if version := int(binary.LittleEndian.Uint16(e.data[unit+4:])); version >= 2 && version <= 4 {
			opcodes := unit + 14 + version/4 // their number, and then the length of each
			if start := opcodes + int(e.data[opcodes]); start < next && e.data[start] != 0 {
				if length := bytes.Index(e.data[start:next], []byte{0, 0}); length > 0 {
					lists = append(lists, Span{start, start + length + 1})
				}
			}
		}
		unit = next
	}
	e.object.lists[s.Section] = lists
	i, _ := slices.BinarySearchFunc(lists, at, func(list Span, at int) int { return list.End - 1 - at })
	if i == len(lists) || at < lists[i].Start {
		return Span{}, false
	}
	return lists[i], true
}

// moveReferences moves the start of each string slice that begins at the offset
// at and spells a source file's name. Such a slice is a pointer and a length, as
// in the place of a panic. The pointer may be in a relocation too, or only there.
func (e *editor) moveReferences(s section, at, by int) {
	if s.kind != loaded {
		return
	}
	address := s.Addr + uint64(at-s.start)
	word := func(offset int) uint64 { return binary.LittleEndian.Uint64(e.data[offset:]) }
	add := func(offset, n int) {
		e.put(offset, string(binary.LittleEndian.AppendUint64(nil, word(offset)+uint64(n))))
	}
	isName := func(slice int) bool {
		length := word(slice + 8)
		return length > uint64(max(by, 0)) && length < 4096 && e.has(at+int(length)-len(sourceSuffix), sourceSuffix)
	}
	pattern := string(binary.LittleEndian.AppendUint64(nil, address))
	moved := map[int][]int{} // the pointers, by the offset of their slice
	for _, holder := range e.object.file.Sections {
		if !e.present(holder) || holder.Flags&elf.SHF_ALLOC == 0 || holder.Flags&elf.SHF_EXECINSTR != 0 {
			continue
		}
		start := int(holder.Offset)
		for i := range occurrences(e.data[start:start+int(holder.FileSize)], pattern) {
			const addend = 16
			slice := start + i
			if holder.Type == elf.SHT_RELA && i%24 == addend {
				slice = e.offsetOf(word(start + i - addend))
			} else if holder.Type != elf.SHT_PROGBITS || i%8 != 0 {
				continue
			}
			if slice >= 0 && slice+16 <= len(e.data) && isName(slice) {
				moved[slice] = append(moved[slice], start+i)
			}
		}
	}
	for slice, pointers := range moved {
		add(slice+8, -by)
		for _, pointer := range pointers {
			add(pointer, by)
		}
	}
}

// sourceSuffix ends the only names that a compiler puts in data under a fixed name.
const sourceSuffix = ".rs"

// offsetOf returns where the file has an address of the image, or -1.
func (e *editor) offsetOf(address uint64) int {
	for _, s := range e.object.file.Sections {
		if e.present(s) && s.Flags&elf.SHF_ALLOC != 0 && address >= s.Addr && address-s.Addr < s.FileSize {
			return int(s.Offset + address - s.Addr)
		}
	}
	return -1
}

// Opaque names what in a binary file could hide a path from a search, or
// returns "". Archives are judged when their members are made.
func Opaque(data []byte) string {
	file := parseELF(data)
	if file == nil {
		if bytes.HasPrefix(data, []byte(archiveMagic)) || bytes.HasPrefix(data, []byte("rust\x00")) {
			return ""
		}
		return "an unknown format"
	}
	for _, s := range file.Sections {
		switch {
		case s.Flags&elf.SHF_COMPRESSED != 0 || strings.HasPrefix(s.Name, ".zdebug"):
			return "compressed sections"
		case strings.HasPrefix(s.Name, ".gnu.lto_") || s.Name == ".llvm.lto":
			return "code for link-time optimization"
		case s.Name == "__llvm_covmap":
			return "a coverage map"
		}
	}
	return ""
}

// Inflate returns a copy of an ELF file in which no compressed section hides a
// fixed name, or nil if none does. Some assemblers and linkers compress unasked.
// The section's plain bytes go to the end of the file, so that nothing moves.
func Inflate(data []byte) (out []byte) {
	file := parseELF(data)
	if file == nil {
		return nil
	}
	for i, s := range file.Sections {
		if s.Flags&elf.SHF_COMPRESSED == 0 {
			continue
		}
		plain, err := io.ReadAll(s.Open())
		if err != nil || !HoldsFixed(plain) {
			continue
		}
		if out == nil {
			out = slices.Clone(data)
		}
		header := out[binary.LittleEndian.Uint64(out[0x28:])+uint64(i)*uint64(binary.LittleEndian.Uint16(out[0x3a:])):]
		padding := -len(out) & 15
		binary.LittleEndian.PutUint64(header[8:], uint64(s.Flags&^elf.SHF_COMPRESSED))
		binary.LittleEndian.PutUint64(header[24:], uint64(len(out)+padding))
		binary.LittleEndian.PutUint64(header[32:], uint64(len(plain)))
		binary.LittleEndian.PutUint64(header[48:], s.Addralign)
		out = append(append(out, make([]byte, padding)...), plain...)
	}
	return out
}
