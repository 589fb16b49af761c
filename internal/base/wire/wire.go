// Package wire reads and writes the varints and strings of vrift's binary
// formats.
package wire

import "encoding/binary"

// AppendString appends s behind its length.
func AppendString(out []byte, s string) []byte {
	return append(binary.AppendUvarint(out, uint64(len(s))), s...)
}

// Reader decodes values in order. After the first malformed one it returns
// zeros, so that a caller checks Failed once, at the end.
type Reader struct {
	rest   []byte
	failed bool
}

// NewReader returns a Reader of data.
func NewReader(data []byte) *Reader { return &Reader{rest: data} }

// More reports whether undecoded bytes remain.
func (r *Reader) More() bool { return len(r.rest) > 0 }

// Len returns the number of undecoded bytes.
func (r *Reader) Len() int { return len(r.rest) }

// Failed reports whether any value was malformed or cut short.
func (r *Reader) Failed() bool { return r.failed }

// Uint decodes an unsigned varint.
func (r *Reader) Uint() uint64 {
	v, n := binary.Uvarint(r.rest)
	r.skip(n)
	return v
}

// Int decodes a signed varint.
func (r *Reader) Int() int64 {
	v, n := binary.Varint(r.rest)
	r.skip(n)
	return v
}

// Bytes returns the next n bytes, without copying them.
func (r *Reader) Bytes(n int) []byte {
	if n < 0 || n > len(r.rest) {
		r.fail()
		return nil
	}
	b := r.rest[:n]
	r.rest = r.rest[n:]
	return b
}

// String decodes what AppendString wrote.
func (r *Reader) String() string { return string(r.Bytes(int(r.Uint()))) }

func (r *Reader) skip(n int) {
	if n <= 0 {
		r.fail()
		return
	}
	r.rest = r.rest[n:]
}

func (r *Reader) fail() { r.rest, r.failed = nil, true }
