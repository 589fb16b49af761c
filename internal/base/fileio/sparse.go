package fileio

import (
	"errors"
	"io"
	"iter"

	"golang.org/x/sys/unix"
)

// extents yields the start and end of each run of data in the first size bytes
// of f, and moves its offset. Where holes cannot be found, all is data.
func (f File) extents(size int64) iter.Seq2[int64, int64] {
	return func(yield func(int64, int64) bool) {
		for at := int64(0); at < size; {
			start, err := unix.Seek(int(f), at, unix.SEEK_DATA)
			if errors.Is(err, unix.ENXIO) || start >= size {
				return
			}
			start = max(start, at)
			if at, err = unix.Seek(int(f), start, unix.SEEK_HOLE); err != nil || at <= start {
				at = size
			}
			if !yield(start, min(at, size)) {
				return
			}
		}
	}
}

// Sparse reports whether f has holes worth keeping, which an object in the store
// would fill. The few that a linker leaves between segments are not.
func (f File) Sparse(st *unix.Stat_t) bool {
	const most = 1 << 20
	tolerated := min(st.Size/4, most)
	if st.Size-512*st.Blocks <= tolerated {
		return false
	}
	// A file system that compresses also uses fewer blocks than the size suggests.
	defer func() { _, _ = unix.Seek(int(f), 0, io.SeekStart) }()
	var data int64
	for start, end := range f.extents(st.Size) {
		if start-data > tolerated {
			return true
		}
		data += end - start
	}
	return st.Size-data > tolerated
}
