package manifest

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"math"
	"os"

	"github.com/vrift/vrift/internal/errcode"
	"github.com/vrift/vrift/internal/fault"
	"github.com/vrift/vrift/internal/wire"
)

// The journal's layout, with fixed-size integers in little-endian order:
//
//	journal = "vrjl" version:32 frame*
//	frame   = length:32 crc32:32 number:64 change
//
// Length and checksum cover the number and the change. The first frame that
// fails its check ends the journal: it is a write that a crash cut short.
const (
	journalMagic = "vrjl"
	headerSize   = 8
	frameHead    = 8
)

// Journal is the log of changes that the DB may not hold yet. Its users take
// turns, and hand its size from one to the next.
type Journal struct{ File *os.File }

// Append writes c at the end of a journal of the given size, and returns the
// new size.
func (j Journal) Append(size int64, c Change) (int64, error) {
	out := make([]byte, 0, 512)
	if size == 0 {
		out = binary.LittleEndian.AppendUint32(append(out, journalMagic...), formatVersion)
	}
	head := len(out)
	out = append(out, make([]byte, frameHead)...)
	out = appendChange(binary.LittleEndian.AppendUint64(out, c.Number), c)
	body := out[head+frameHead:]
	binary.LittleEndian.PutUint32(out[head:], uint32(len(body)))
	binary.LittleEndian.PutUint32(out[head+4:], crc32.ChecksumIEEE(body))
	if err := fault.At("journal.append"); err != nil {
		return size, err
	}
	if _, err := j.File.WriteAt(out, size); err != nil {
		return size, errors.Join(err, j.File.Truncate(size))
	}
	return size + int64(len(out)), nil
}

// Read returns the journal's intact changes, and the size that they fill.
func (j Journal) Read() (changes []Change, size int64, err error) {
	data, err := io.ReadAll(io.NewSectionReader(j.File, 0, math.MaxInt64))
	if err != nil || len(data) < headerSize || !bytes.HasPrefix(data, []byte(journalMagic)) {
		return nil, 0, err
	}
	if version := binary.LittleEndian.Uint32(data[len(journalMagic):]); version > formatVersion {
		return nil, 0, errcode.Newer(j.File.Name(), int(version), formatVersion)
	}
	rest := data[headerSize:]
	for len(rest) >= frameHead {
		length := int(binary.LittleEndian.Uint32(rest))
		if length < 8 || length > len(rest)-frameHead {
			break
		}
		body := rest[frameHead : frameHead+length]
		if crc32.ChecksumIEEE(body) != binary.LittleEndian.Uint32(rest[4:]) {
			break
		}
		c := readChange(wire.NewReader(body[8:]))
		c.Number = binary.LittleEndian.Uint64(body)
		changes = append(changes, c)
		rest = rest[frameHead+length:]
	}
	return changes, int64(len(data) - len(rest)), nil
}
