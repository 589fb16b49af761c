// This file copies ordinary files with their modes and times, sharing
// their blocks where the file system can. Nothing is flushed, as with cp.

package fileio

import (
	"errors"
	"io"
	"io/fs"
	"math"
	"os"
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
			_, err := unix.Seek(int(dst), 0, io.SeekStart)
			if err = errors.Join(err, unix.Ftruncate(int(dst), 0)); err != nil {
				return err
			}
		}
	})
}

func (c *Copier) content(dst File, src *Source) error {
	if src.Stat.Size == 0 {
		return nil
	}
	if !c.noReflink.Load() {
		if unix.IoctlFileClone(int(dst), int(src.File)) == nil {
			return nil
		}
		c.noReflink.Store(true)
	}
	var offset int64
	for offset < src.Stat.Size && !c.noRange.Load() {
		n, err := unix.CopyFileRange(int(src.File), &offset, int(dst), nil, int(min(src.Stat.Size-offset, 1<<30)), 0)
		if err != nil {
			c.noRange.Store(true)
		} else if n == 0 {
			break
		}
	}
	if offset >= src.Stat.Size {
		return nil
	}
	_, err := io.Copy(dst, io.NewSectionReader(src, offset, math.MaxInt64-offset))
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
