package filelock

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/fileio"
)

// NFS turns flock into a byte-range lock, so an exclusive one needs a descriptor
// that is open for writing. No directory has one, and where a client accepts a
// directory's lock, other machines do not see it.

// StandIn is the file in a directory that is locked in its place on NFS.
const StandIn = ".flock"

// strictDevices remembers for each device whether an exclusive lock there needs a
// descriptor that is open for writing.
var strictDevices sync.Map

func strict(fd fileio.File, device uint64) bool {
	if known, ok := strictDevices.Load(device); ok {
		return known.(bool)
	}
	var system unix.Statfs_t
	is := unix.Fstatfs(int(fd), &system) == nil && system.Type == unix.NFS_SUPER_MAGIC ||
		errors.Is(unix.Flock(int(fd), unix.LOCK_EX|unix.LOCK_NB), unix.EBADF)
	_ = unix.Flock(int(fd), unix.LOCK_UN)
	strictDevices.Store(device, is)
	return is
}

// Prepare opens what stands for path in locks, and leaves it unlocked. For a
// directory that may be its StandIn, so the result serves for nothing else.
func Prepare(path string, flags int) (*os.File, error) {
	fd, err := fileio.Open(unix.AT_FDCWD, path, flags, 0o600)
	var st unix.Stat_t
	if err == nil && flags&unix.O_ACCMODE == os.O_RDONLY && unix.Fstat(int(fd), &st) == nil && strict(fd, st.Dev) {
		reading := fd
		if st.Mode&unix.S_IFMT == unix.S_IFDIR {
			fd, err = fileio.Open(reading, StandIn, os.O_RDWR|os.O_CREATE|unix.O_NOFOLLOW, 0o600)
		} else if fd, err = fileio.Open(unix.AT_FDCWD, path, flags|os.O_RDWR, 0o600); errors.Is(err, fs.ErrPermission) {
			return os.NewFile(uintptr(reading), path), nil // which will do for a shared lock
		}
		_ = reading.Close()
	}
	if err != nil {
		return nil, &fs.PathError{Op: "lock", Path: path, Err: err}
	}
	return os.NewFile(uintptr(fd), path), nil
}

// explain adds the remedy to a failure of flock that lies with the file system.
func explain(err error) error {
	switch {
	case errors.Is(err, unix.ENOLCK), errors.Is(err, unix.ENOSYS), errors.Is(err, unix.EOPNOTSUPP):
		return fmt.Errorf("the file system gives no locks (%w); on NFS, start the lock service or use version 4, "+
			"or keep VRIFT_HOME and the workspace on a local disk", err)
	case errors.Is(err, unix.EBADF):
		return fmt.Errorf("the file system locks only files that you may write (%w); make it writable", err)
	}
	return os.NewSyscallError("flock", err)
}
