package wire

import (
	"encoding/binary"
	"math"
	"testing"

	"pgregory.net/rapid"
)

func TestRoundTripAndEveryTruncation(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		u, i := rapid.Uint64().Draw(t, "u"), rapid.Int64().Draw(t, "i")
		s := string(rapid.SliceOf(rapid.Byte()).Draw(t, "s"))
		data := AppendString(binary.AppendVarint(binary.AppendUvarint(nil, u), i), s)
		for n := range len(data) + 1 {
			r := NewReader(data[:n])
			gotU, gotI, gotS := r.Uint(), r.Int(), r.String()
			if whole := n == len(data); r.Failed() == whole || r.More() {
				t.Fatalf("%d of %d bytes: Failed is %v, More is %v", n, len(data), r.Failed(), r.More())
			} else if whole && (gotU != u || gotI != i || gotS != s) {
				t.Fatalf("got %d, %d, %q", gotU, gotI, gotS)
			}
		}
	})
}

func TestHugeLengthFails(t *testing.T) {
	for _, length := range []uint64{math.MaxInt64, math.MaxUint64} {
		r := NewReader(append(binary.AppendUvarint(nil, length), "abc"...))
		if r.String() != "" || !r.Failed() {
			t.Errorf("the length %d was accepted", length)
		}
	}
}
