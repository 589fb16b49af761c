// Package fileio copies files, and has raw I/O for loops over very many small files, where the
// extra system calls and bookkeeping of os.File cost as much as the work.
// Errors are bare errno values, to which callers add the path.
package fileio

import (
	"errors"
	"io"
	"unsafe"

	"golang.org/x/sys/unix"
)

// File is an open descriptor.
type File int

// Open is openat(2), with O_CLOEXEC.
func Open(dir File, name string, flags int, mode uint32) (File, error) {
	fd, err := retry(func() (int, error) { return unix.Openat(int(dir), name, flags|unix.O_CLOEXEC, mode) })
	return File(fd), err
}

// ReadAt implements io.ReaderAt.
func (f File) ReadAt(p []byte, offset int64) (int, error) {
	for done := 0; done < len(p); {
		n, err := retry(func() (int, error) { return unix.Pread(int(f), p[done:], offset+int64(done)) })
		if err != nil {
			return done, err
		}
		if n == 0 {
			return done, io.EOF
		}
		done += n
	}
	return len(p), nil
}

// Write implements io.Writer.
func (f File) Write(p []byte) (int, error) {
	for done := 0; done < len(p); {
		n, err := retry(func() (int, error) { return unix.Write(int(f), p[done:]) })
		if err != nil {
			return done, err
		}
		done += n
	}
	return len(p), nil
}

// Stamp sets the permissions, and the modification time in Unix nanoseconds.
func (f File) Stamp(mode uint32, mtime int64) error {
	if err := unix.Fchmod(int(f), mode&0o7777); err != nil {
		return err
	}
	// The unix package cannot pass the null path that makes this futimens(3).
	times := [2]unix.Timespec{{Nsec: unix.UTIME_OMIT}, unix.NsecToTimespec(mtime)}
	if _, _, errno := unix.Syscall6(unix.SYS_UTIMENSAT, uintptr(f), 0, uintptr(unsafe.Pointer(&times)), 0, 0, 0); errno != 0 {
		return errno
	}
	return nil
}

// Close implements io.Closer.
func (f File) Close() error { return unix.Close(int(f)) }

func retry(call func() (int, error)) (int, error) {
	for {
		if n, err := call(); !errors.Is(err, unix.EINTR) {
			return n, err
		}
	}
}
