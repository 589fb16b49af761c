// Package diskreserve sets a little disk space aside, because it takes some to
// record that files or workspaces were removed, and a full disk is just when
// that must work.
package diskreserve

import (
	"errors"
	"math"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// File is the path of a reserve. Its content means nothing.
type File string

// free returns the bytes that are available where f is.
func (f File) free() int64 {
	var st unix.Statfs_t
	if unix.Statfs(filepath.Dir(string(f)), &st) != nil || st.Blocks == 0 {
		return math.MaxInt64
	}
	return int64(st.Bavail) * st.Frsize
}

func (f File) size() int64 {
	info, err := os.Lstat(string(f))
	if err != nil {
		return 0
	}
	return info.Size()
}

// Fill brings the reserve up to size, if there is room to spare.
func (f File) Fill(size int64) {
	if f.size() >= size || f.free() < 2*size {
		return
	}
	if file, err := os.OpenFile(string(f), os.O_WRONLY|os.O_CREATE|unix.O_NOFOLLOW, 0o600); err == nil {
		_ = unix.Fallocate(int(file.Fd()), 0, 0, size)
		_ = file.Close()
	}
}

// spend frees at most that many bytes of the reserve, and reports whether it had any.
func (f File) spend(bytes int64) bool {
	size := f.size()
	return size > 0 && os.Truncate(string(f), max(size-bytes, 0)) == nil
}

// MakeRoom spends as much as it takes to have the given bytes free.
func (f File) MakeRoom(bytes int64) {
	if free := f.free(); free < bytes {
		f.spend(bytes - free)
	}
}

// Retry runs write, and spends step bytes each time that it fails for lack of space.
func (f File) Retry(step int64, write func() error) error {
	for {
		if err := write(); !errors.Is(err, unix.ENOSPC) && !errors.Is(err, unix.EDQUOT) || !f.spend(step) {
			return err
		}
	}
}
