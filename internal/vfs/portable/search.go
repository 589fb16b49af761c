package portable

import (
	"iter"
	"unicode/utf8"

	"github.com/vrift/vrift/internal/base/fspath"
)

// occurrences yields the offsets of a pattern of 2 to 255 bytes in data, which
// may change meanwhile. It is Horspool's search by pairs of bytes: it skips ahead
// by about the pattern's length, and so passes over a large program several
// times as fast as bytes.Index.
func occurrences(data []byte, pattern string) iter.Seq[int] {
	return func(yield func(int) bool) {
		const slots = 1 << 12
		slot := func(a, b byte) uint { return (uint(a)<<4 ^ uint(b)) % slots }
		last := len(pattern) - 1
		var ends [slots]uint8 // where a pair ends last in the pattern; 0 if it is no part of it
		for i := 1; i <= last; i++ {
			ends[slot(pattern[i-1], pattern[i])] = uint8(i)
		}
		for at := last; at < len(data); {
			if end := int(ends[slot(data[at-1], data[at])]); end == 0 {
				at += last
			} else if end < last {
				at += last - end
			} else if at++; string(data[at-1-last:at]) == pattern && !yield(at-1-last) {
				return
			}
		}
	}
}

func contains(data []byte, pattern string) bool {
	for range occurrences(data, pattern) {
		return true
	}
	return false
}

// outermost returns the true paths, less one that starts with the other.
func (n Names) outermost() (paths []string) {
	for _, p := range n.Pairs() {
		if _, within := fspath.Cut(p.True, n.Root); !within || p.True == n.Root {
			paths = append(paths, p.True)
		}
	}
	return paths
}

// FoundIn is Mentioned for the content of a file.
func (n Names) FoundIn(data []byte) bool {
	for _, dir := range n.outermost() {
		if contains(data, dir) {
			return true
		}
	}
	return false
}

// HoldsFixed reports whether data holds a fixed name.
func HoldsFixed(data []byte) bool { return contains(data, RootName) || contains(data, BuildName) }

// Misapplied reports whether a fixed name in data stands for a mere part of a
// file's name, as when a prefix map for /app has caught /app-deps too.
func Misapplied(data []byte) bool {
	for at := range occurrences(data, RootName) {
		if end := at + Length; end < len(data) && data[end] < utf8.RuneSelf && inName(data[end]) {
			return true
		}
	}
	return false
}
