package portable

import (
	"cmp"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"iter"
	"slices"
	"sync"
)

var castagnoli = sync.OnceValue(func() *crc32.Table { return crc32.MakeTable(crc32.Castagnoli) })

// piece is how much of a file is read at once, and has a checksum of its own.
const piece = 256 << 10

// Scan is what one pass over a binary file has found.
type Scan struct {
	sums  []uint32 // of its pieces
	fixed []int    // the offsets of fixed names
}

// Checksum shows a change by accident, and is many times quicker to make than a digest.
func (s Scan) Checksum() uint32 {
	all, _ := binary.Append(nil, binary.LittleEndian, s.sums)
	return crc32.Checksum(all, castagnoli())
}

// ScanFile reads a large file on two processors. For a file that a linker has just
// written, that takes a third of the time of mapping all its pages.
func ScanFile(f io.ReaderAt, size int64) (Scan, error) {
	sums := make([]uint32, (size+piece-1)/piece)
	first, second := Scan{sums: sums[:len(sums)/2]}, Scan{sums: sums[len(sums)/2:]}
	failed := make(chan error)
	go func() { failed <- second.read(f, int64(len(first.sums))*piece, size) }()
	err := cmp.Or(first.read(f, 0, size), <-failed)
	return Scan{sums, slices.Sorted(slices.Values(append(first.fixed, second.fixed...)))}, err
}

func (s *Scan) read(f io.ReaderAt, at, size int64) error {
	buffer := make([]byte, piece+Length-1) // with the rest of a name that starts in the piece
	for i := range s.sums {
		data := buffer[:min(int64(len(buffer)), size-at)]
		if n, err := f.ReadAt(data, at); n < len(data) && errors.Is(err, io.EOF) {
			return ErrTruncated
		} else if n < len(data) {
			return err
		}
		s.sums[i] = crc32.Checksum(data[:min(piece, len(data))], castagnoli())
		for _, name := range []string{RootName, BuildName} {
			for found := range occurrences(data, name) {
				s.fixed = append(s.fixed, int(at)+found)
			}
		}
		at += piece
	}
	return nil
}

// DeliverScanned is Deliver for the content of a scanned file. It reads only around the
// names, and brings the checksum up to date.
func (n Names) DeliverScanned(data []byte, s *Scan) []Span {
	spans := n.deliver(data, func(name string) iter.Seq[int] {
		return func(yield func(int) bool) {
			for _, at := range s.fixed {
				if at+Length <= len(data) && string(data[at:at+Length]) == name && !yield(at) {
					return
				}
			}
		}
	})
	done := map[int]bool{}
	for _, span := range spans {
		for i := span.Start / piece; i*piece < span.End && i < len(s.sums); i++ {
			if !done[i] {
				s.sums[i], done[i] = crc32.Checksum(data[i*piece:min((i+1)*piece, len(data))], castagnoli()), true
			}
		}
	}
	return spans
}
