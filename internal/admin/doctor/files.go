package doctor

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/filelock"
	"github.com/vrift/vrift/internal/base/mapped"
)

// withScratch tries something on a new file in the first of dirs that the user can write.
func withScratch(try func(f *os.File, dir string) error, dirs ...string) error {
	dir := dirs[max(0, slices.IndexFunc(dirs, func(dir string) bool { return unix.Access(dir, unix.W_OK) == nil }))]
	f, err := os.CreateTemp(dir, ".vrift-doctor-*")
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	defer f.Close()
	return try(f, dir)
}

func lock(f *os.File, dir string) error {
	if err := filelock.Lock(f); err != nil {
		return fmt.Errorf("%s: %w", dir, err)
	}
	return nil
}

// lease checks that promotion can tell an idle file from one in use.
func lease(f *os.File, dir string) error {
	if _, err := unix.FcntlInt(f.Fd(), unix.F_SETLEASE, unix.F_WRLCK); err != nil {
		return fmt.Errorf("the kernel refuses a lease in %s: %w", dir, err)
	}
	if !mapped.Hidden(int(f.Fd())) {
		return nil
	}
	page, err := unix.Mmap(int(f.Fd()), 0, 1, unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return fmt.Errorf("map a file in %s: %w", dir, err)
	}
	defer func() { _ = unix.Munmap(page) }()
	all := mapped.Scan()
	if use, failed := all.Use(int(f.Fd())); use != mapped.Writable {
		err = errors.Join(errors.New("/proc does not show them"), failed)
	} else if all.Incomplete {
		err = errors.New("a process in one of your runs hides its own; promotion goes on when that has ended")
	} else {
		return nil
	}
	return fmt.Errorf("leases do not see mappings in %s, as on any overlayfs, and %w", dir, err)
}
