package entry

import (
	"encoding/binary"
	"strings"
	"syscall"
	"time"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/wire"
	"github.com/vrift/vrift/internal/vfs/observe"
)

// An entry's object. Numbers are varints, and a string follows its length.
//
//	entry     = magic key:32 nanoseconds status consumed
//	            n alias… n condition… n input… n output… n chunk…
//	condition = name hash:16
//	input     = path facets errno mode size mtime target [digest:32 if Content]
//	output    = path mode size target [digest:32 if a regular file]
//	chunk     = stream data
//	path      = shared rest    shared bytes are those of the path before
const magic = "vrift-entry 1\n"

type encoder struct {
	out  []byte
	last string
}

func (w *encoder) uint(v uint64)   { w.out = binary.AppendUvarint(w.out, v) }
func (w *encoder) int(v int64)     { w.out = binary.AppendVarint(w.out, v) }
func (w *encoder) string(s string) { w.out = wire.AppendString(w.out, s) }
func (w *encoder) raw(b []byte)    { w.out = append(w.out, b...) }

func (w *encoder) path(p string) {
	shared := 0
	for shared < min(len(p), len(w.last)) && p[shared] == w.last[shared] {
		shared++
	}
	w.uint(uint64(shared))
	w.string(p[shared:])
	w.last = p
}

func appendList[T any](w *encoder, items []T, item func(T)) {
	w.uint(uint64(len(items)))
	for _, it := range items {
		item(it)
	}
}

// Encode returns the entry's object.
func (e *Entry) Encode() []byte {
	w := &encoder{out: []byte(magic)}
	w.raw(e.Key[:])
	w.int(int64(e.Duration))
	w.int(int64(e.Result.Status))
	w.int(e.Consumed)
	appendList(w, e.Aliases, w.string)
	appendList(w, e.Conditions, func(c Condition) {
		w.string(c.Name)
		w.raw(c.Hash[:])
	})
	appendList(w, e.Inputs, func(in Input) {
		w.path(in.Path)
		w.uint(uint64(in.Facets))
		w.uint(uint64(in.Errno))
		w.uint(uint64(in.Mode))
		w.int(in.Size)
		w.int(in.Mtime)
		w.string(in.Target)
		if in.Facets&Content != 0 {
			w.raw(in.Digest[:])
		}
	})
	appendList(w, e.Outputs, func(o Output) {
		w.path(o.Path)
		w.uint(uint64(o.Mode))
		w.int(o.Size)
		w.string(o.Target)
		if o.IsFile() {
			w.raw(o.Digest[:])
		}
	})
	appendList(w, e.Result.Output, func(c observe.Chunk) {
		w.uint(uint64(c.Stream))
		w.uint(uint64(len(c.Data)))
		w.raw(c.Data)
	})
	return w.out
}

type decoder struct {
	*wire.Reader
	size  uint64
	last  string
	paths int // the bytes of all so far
	bad   bool
}

// An entry may come from another machine. These bound what a small one can make
// the decoder allocate.
const (
	maxItems     = 1 << 20
	maxPathBytes = 256 << 20
)

func (r *decoder) path() string {
	if r.paths += len(r.last); r.paths > maxPathBytes {
		r.last, r.bad = "", true
	}
	shared := min(r.Uint(), uint64(len(r.last)))
	r.last = r.last[:shared] + string(r.Bytes(int(r.Uint())))
	r.bad = r.bad || !strings.HasPrefix(r.last, "/")
	return r.last
}

func (r *decoder) digest() (d cas.Digest) {
	copy(d[:], r.Bytes(len(d)))
	return d
}

func readList[T any](r *decoder, item func(*T)) []T {
	n := r.Uint()
	if r.bad = r.bad || n > min(r.size, maxItems); r.bad || n == 0 {
		return nil
	}
	items := make([]T, n)
	for i := range items {
		item(&items[i])
	}
	return items
}

// Decode returns the entry that data holds, or nil if it holds none in the
// format of this release.
func Decode(data []byte) *Entry {
	r := &decoder{Reader: wire.NewReader(data), size: uint64(len(data))}
	if string(r.Bytes(len(magic))) != magic {
		return nil
	}
	e := &Entry{Key: Key(r.digest()), Duration: time.Duration(r.Int())}
	e.Result.Status = int(r.Int())
	e.Consumed = r.Int()
	e.Aliases = readList(r, func(s *string) { *s = r.String() })
	e.Conditions = readList(r, func(c *Condition) {
		c.Name = r.String()
		copy(c.Hash[:], r.Bytes(len(c.Hash)))
	})
	e.Inputs = readList(r, func(in *Input) {
		in.Path, in.Facets = r.path(), Facets(r.Uint())
		in.Errno, in.Mode = syscall.Errno(r.Uint()), uint32(r.Uint())
		in.Size, in.Mtime, in.Target = r.Int(), r.Int(), r.String()
		if in.Facets&Content != 0 {
			in.Digest = r.digest()
		}
	})
	e.Outputs = readList(r, func(o *Output) {
		o.Path, o.Mode, o.Size, o.Target = r.path(), uint32(r.Uint()), r.Int(), r.String()
		if o.IsFile() {
			o.Digest = r.digest()
		}
	})
	e.Result.Output = readList(r, func(c *observe.Chunk) {
		c.Stream, c.Data = uint8(r.Uint()), r.Bytes(int(r.Uint()))
	})
	if r.bad || r.Failed() || r.More() {
		return nil
	}
	return e
}
