package cas

import (
	"encoding/hex"
	"fmt"
	"io"
	"math"
	"sync"

	"github.com/zeebo/blake3"
)

// Digest is the BLAKE3-256 hash that names an object.
type Digest [32]byte

// Sum returns the digest of data.
func Sum(data []byte) Digest { return blake3.Sum256(data) }

// SumFile returns the digest and size of all that f holds. It leaves a file's
// offset alone.
func SumFile(f io.ReaderAt) (Digest, int64, error) { return copyAndSum(io.Discard, f) }

// String returns the digest in lower-case hexadecimal.
func (d Digest) String() string { return hex.EncodeToString(d[:]) }

// IsZero reports whether d is the zero value, which names no object.
func (d Digest) IsZero() bool { return d == Digest{} }

// MarshalText implements encoding.TextMarshaler.
func (d Digest) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (d *Digest) UnmarshalText(text []byte) error {
	raw, err := hex.DecodeString(string(text))
	if err != nil || len(raw) != len(d) {
		return fmt.Errorf("%q is not a digest: want 64 hexadecimal digits", text)
	}
	copy(d[:], raw)
	return nil
}

// chunkSize fits the second-level cache, so that bytes are hashed while they
// are still warm from the read.
const chunkSize = 256 << 10

type scratch struct {
	hasher *blake3.Hasher
	buf    [chunkSize]byte
}

var scratches = sync.Pool{New: func() any { return &scratch{hasher: blake3.New()} }}

func copyAndSum(dst io.Writer, src io.ReaderAt) (Digest, int64, error) {
	s := scratches.Get().(*scratch)
	defer scratches.Put(s)
	s.hasher.Reset()
	size, err := io.CopyBuffer(io.MultiWriter(s.hasher, dst), io.NewSectionReader(src, 0, math.MaxInt64), s.buf[:])
	var d Digest
	s.hasher.Sum(d[:0])
	return d, size, err
}
