// A copy keeps its file's mode, time and holes, and shares its blocks where the file
// system can. Nothing is flushed, as with cp.

package fileio

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"runtime"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// Copier copies between one pair of file systems, and remembers what they
// cannot do. The zero value is ready, and safe for concurrent use.
type Copier struct{ noReflink, noRange atomic.Bool }

// Source is a regular file that is open for copying.
type Source struct {
	File
	Stat unix.Stat_t
}

// OpenSource opens the regular file at path. Anything else counts as missing, since
// it has replaced the file that the caller saw.
func OpenSource(path string) (*Source, error) {
	f, err := Open(unix.AT_FDCWD, path, unix.O_NOFOLLOW|unix.O_NONBLOCK, 0)
	s := &Source{File: f}
	if err == nil {
		if err = unix.Fstat(int(f), &s.Stat); err == nil && s.Stat.Mode&unix.S_IFMT != unix.S_IFREG {
			err = unix.ENOENT
		}
		if err != nil {
			_ = f.Close()
		}
	}
	if errors.Is(err, unix.ELOOP) {
		err = unix.ENOENT
	}
	if err != nil {
		return nil, &fs.PathError{Op: "read", Path: path, Err: err}
	}
	return s, nil
}

// Mode returns the mode for a copy of the file, which will belong to us.
func Mode(st *unix.Stat_t) uint32 {
	const setID = unix.S_ISUID | unix.S_ISGID
	if st.Mode&unix.S_IFMT == unix.S_IFREG && st.Mode&setID != 0 && int(st.Uid) != os.Geteuid() {
		return st.Mode &^ setID
	}
	return st.Mode
}

// File copies the regular file from to the new name to, and returns its size.
func (c *Copier) File(from, to string) (int64, error) {
	src, err := OpenSource(from)
	if err != nil {
		return 0, err
	}
	defer src.Close()
	return src.Stat.Size, c.Copy(src, to)
}

// Copy copies src to the new name to. If src changes meanwhile it tries again,
// and in any case gives the copy a time no older than its content.
func (c *Copier) Copy(src *Source, to string) error {
	return create(to, func(dst File) error {
		for attempt := 1; ; attempt++ {
			before := src.Stat
			if err := errors.Join(c.content(dst, src), unix.Fstat(int(src.File), &src.Stat)); err != nil {
				return err
			}
			if attempt == 3 || src.Stat.Mtim == before.Mtim && src.Stat.Size == before.Size {
				return dst.Stamp(Mode(&src.Stat), src.Stat.Mtim.Nano())
			}
			if err := unix.Ftruncate(int(dst), 0); err != nil {
				return err
			}
		}
	})
}

// CopyContent gives the empty file dst all that src holds. It may move the offsets of both.
func CopyContent(dst, src *os.File) error {
	s := Source{File: File(src.Fd())}
	err := unix.Fstat(int(s.File), &s.Stat)
	if err == nil {
		err = new(Copier).content(File(dst.Fd()), &s)
	}
	runtime.KeepAlive(src)
	if err != nil {
		return &fs.PathError{Op: "write", Path: dst.Name(), Err: err}
	}
	return nil
}

// content tries a reflink first, and otherwise copies all but the holes.
func (c *Copier) content(dst File, src *Source) error {
	size := src.Stat.Size
	if size == 0 {
		return nil
	}
	if !c.noReflink.Load() {
		if unix.IoctlFileClone(int(dst), int(src.File)) == nil {
			return nil
		}
		c.noReflink.Store(true)
	}
	if 512*src.Stat.Blocks >= size {
		return c.span(dst, src.File, 0, size)
	}
	for start, end := range src.extents(size) {
		if err := c.span(dst, src.File, start, end); err != nil {
			return err
		}
	}
	return unix.Ftruncate(int(dst), size)
}

// span copies the bytes from at up to end to the same place in dst.
func (c *Copier) span(dst, src File, at, end int64) error {
	for at < end && !c.noRange.Load() {
		to := at
		n, err := retry(func() (int, error) {
			return unix.CopyFileRange(int(src), &at, int(dst), &to, int(min(end-at, 1<<30)), 0)
		})
		if err != nil {
			c.noRange.Store(true)
		} else if n == 0 {
			break
		}
	}
	if at >= end {
		return nil
	}
	_, err := unix.Seek(int(dst), at, io.SeekStart)
	if err == nil {
		_, err = io.Copy(dst, io.NewSectionReader(src, at, end-at))
	}
	return err
}

// WriteFile creates the file to with the given content, mode and time.
func WriteFile(to string, data []byte, mode uint32, mtime int64) error {
	return create(to, func(dst File) error {
		_, err := dst.Write(data)
		return errors.Join(err, dst.Stamp(mode, mtime))
	})
}

func create(path string, fill func(File) error) error {
	f, err := Open(unix.AT_FDCWD, path, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL, 0o600)
	if err == nil {
		err = errors.Join(fill(f), f.Close())
	}
	if err != nil {
		return &fs.PathError{Op: "write", Path: path, Err: err}
	}
	return nil
}

// Symlink creates the symbolic link to, with the given target and time.
func Symlink(target, to string, mtime int64) error {
	if err := os.Symlink(target, to); err != nil {
		return err
	}
	return SetTime(to, mtime)
}

// SetTime sets the modification time of path itself, in Unix nanoseconds.
func SetTime(path string, mtime int64) error {
	times := []unix.Timespec{{Nsec: unix.UTIME_OMIT}, unix.NsecToTimespec(mtime)}
	if err := unix.UtimesNanoAt(unix.AT_FDCWD, path, times, unix.AT_SYMLINK_NOFOLLOW); err != nil {
		return &fs.PathError{Op: "set the time of", Path: path, Err: err}
	}
	return nil
}
