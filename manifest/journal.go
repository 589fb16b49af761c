package manifest

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"math"
	"os"

	"github.com/vrift/vrift/internal/base/diskreserve"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/fault"
	"github.com/vrift/vrift/internal/base/wire"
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
type Journal struct {
	File *os.File
	// Reserve, if set, is spent when the disk is full.
	Reserve diskreserve.File
}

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
	const step = 8 << 10
	if err := j.Reserve.Retry(step, func() error {
		_, err := j.File.WriteAt(out, size)
		return err
	}); err != nil {
		return size, errors.Join(err, j.File.Truncate(size))
	}
	return size + int64(len(out)), nil
}

// Read returns the journal's intact changes, and the size that they fill.
func (j Journal) Read() (changes []Change, size int64, err error) {
	return j.ReadPart(0, math.MaxInt64)
}

// ReadPart returns the intact changes that begin within limit bytes of offset,
// which is 0 or the end of an earlier part, and the end of this part.
func (j Journal) ReadPart(offset, limit int64) (changes []Change, end int64, err error) {
	info, err := j.File.Stat()
	if err != nil || info.Size() < max(offset, headerSize) {
		return nil, 0, err
	}
	r := bufio.NewReaderSize(io.NewSectionReader(j.File, offset, info.Size()-offset), 64<<10)
	var head [max(headerSize, frameHead)]byte
	if end = offset; offset == 0 {
		if _, err := io.ReadFull(r, head[:headerSize]); err != nil || !bytes.HasPrefix(head[:], []byte(journalMagic)) {
			return nil, 0, err
		}
		if version := binary.LittleEndian.Uint32(head[len(journalMagic):]); version > formatVersion {
			return nil, 0, errcode.Newer(j.File.Name(), int(version), formatVersion)
		}
		end = headerSize
	}
	for end-offset < limit && end+frameHead <= info.Size() {
		if _, err := io.ReadFull(r, head[:frameHead]); err != nil {
			return nil, 0, err
		}
		length := int64(binary.LittleEndian.Uint32(head[:]))
		if length < 8 || end+frameHead+length > info.Size() {
			break
		}
		body := make([]byte, length)
		if _, err := io.ReadFull(r, body); err != nil {
			return nil, 0, err
		}
		if crc32.ChecksumIEEE(body) != binary.LittleEndian.Uint32(head[4:]) {
			break
		}
		c := readChange(wire.NewReader(body[8:]))
		c.Number = binary.LittleEndian.Uint64(body)
		changes = append(changes, c)
		end += frameHead + length
	}
	return changes, end, nil
}
