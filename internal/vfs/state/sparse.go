package state

import (
	"io"

	"golang.org/x/sys/unix"
)

// sparse reports whether a file has holes worth keeping, which an object would
// fill. The few that a linker leaves between segments are not.
func sparse(fd int, st *unix.Stat_t) bool {
	const most = 1 << 20
	tolerated := min(st.Size/4, most)
	if st.Size-512*st.Blocks <= tolerated {
		return false
	}
	// A file system that compresses also uses fewer blocks than the size suggests.
	defer func() { _, _ = unix.Seek(fd, 0, io.SeekStart) }()
	var holes int64
	for at := int64(0); at < st.Size && holes <= tolerated; {
		start, err := unix.Seek(fd, at, unix.SEEK_HOLE)
		if err != nil {
			break
		}
		if at, err = unix.Seek(fd, start, unix.SEEK_DATA); err != nil {
			at = st.Size
		}
		holes += at - start
	}
	return holes > tolerated
}
