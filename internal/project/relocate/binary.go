package relocate

import (
	"bytes"
	"debug/elf"
	"io"
	"strconv"
	"strings"
)

// bakedIn reports whether the binary file r holds the old path where it could
// matter at run time.
func (m Move) bakedIn(r *io.SectionReader) (bool, error) {
	var magic [len(archiveMagic)]byte
	_, _ = r.ReadAt(magic[:], 0)
	if string(magic[:]) == archiveMagic {
		return m.bakedInArchive(r)
	}
	file, err := elf.NewFile(r)
	if err != nil || len(file.Sections) == 0 {
		return search(r, m.inBinary)
	}
	for _, s := range file.Sections {
		// What is not loaded is for debuggers and linkers, except code that awaits link-time optimization.
		if s.Type == elf.SHT_NOBITS || s.Flags&elf.SHF_ALLOC == 0 && !strings.HasPrefix(s.Name, ".gnu.lto_") {
			continue
		}
		if found, err := search(io.NewSectionReader(r, int64(s.Offset), int64(s.FileSize)), m.inBinary); found || err != nil {
			return found, err
		}
	}
	return false, nil
}

const archiveMagic = "!<arch>\n"

// bakedInArchive examines the members of a static library or an rlib.
func (m Move) bakedInArchive(r *io.SectionReader) (bool, error) {
	var header [60]byte
	for offset := int64(len(archiveMagic)); offset < r.Size(); {
		_, readErr := r.ReadAt(header[:], offset)
		size, err := strconv.ParseUint(strings.TrimSpace(string(header[48:58])), 10, 62)
		if readErr != nil || err != nil {
			return search(r, m.inBinary)
		}
		offset += int64(len(header))
		if found, err := m.bakedIn(io.NewSectionReader(r, offset, int64(size))); found || err != nil {
			return found, err
		}
		offset += int64(size + size%2)
	}
	return false, nil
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
