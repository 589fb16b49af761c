package state

import (
	"errors"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/filelock"
	"github.com/vrift/vrift/internal/base/mapped"
)

// takeTurn waits for other processes that take leases, since each would find the other's
// files in use. Closing the result ends the turn.
func (v *Volume) takeTurn() (*os.File, error) {
	return filelock.Open(v.path(""), os.O_RDONLY, unix.LOCK_EX)
}

// lease opens c's file and takes a write lease, which the kernel grants only
// if no other descriptor or mapping of the file exists. But see hidesMappings.
func (tx *Tx) lease(c *candidate) error {
	tx.Begin() // a shim that opens the file from here on will look again
	at := tx.Shadow(c.node.ID)
	fd, err := unix.Openat(at.FD, at.Path, unix.O_RDONLY|unix.O_NOATIME|unix.O_NOFOLLOW|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err == nil {
		c.file = os.NewFile(uintptr(fd), at.Path)
		// A broken lease sends a signal, and SIGURG harms no process.
		_, _ = unix.FcntlInt(uintptr(fd), unix.F_SETSIG, int(unix.SIGURG))
		_, err = unix.FcntlInt(uintptr(fd), unix.F_SETLEASE, unix.F_WRLCK)
	}
	if errors.Is(err, unix.EAGAIN) {
		return errWaiting
	} else if err != nil {
		return errKept
	}
	return nil
}

func (c *candidate) unlease() { _, _ = unix.FcntlInt(c.file.Fd(), unix.F_SETLEASE, unix.F_UNLCK) }

// hidesMappings reports whether a lease on a shadow file can be had while the file is mapped.
func (v *Volume) hidesMappings() bool {
	v.mu.RLock()
	defer v.mu.RUnlock()
	return mapped.Hidden(int(v.dir.Fd()))
}

// reopen opens the file of a candidate that is as it was when it was picked.
func (tx *Tx) reopen(c *candidate) error {
	if _, _, err := tx.unchanged(c); err != nil {
		return err
	}
	if err := tx.lease(c); err != nil {
		return err
	}
	c.unlease()
	return nil
}

// holdBackMapped postpones the promotion of files that are mapped where a lease does not
// notice it.
func (v *Volume) holdBackMapped(files []*candidate) error {
	if !v.hidesMappings() || !slices.ContainsFunc(files, func(c *candidate) bool { return c.err == nil }) {
		return nil
	}
	all := mapped.Scan()
	return v.each(files, (*Tx).reopen, func(c *candidate) error {
		c.err = c.unmapped(all)
		return nil
	})
}

func (c *candidate) unmapped(all *mapped.Set) error {
	if use, err := all.Use(int(c.file.Fd())); err != nil {
		return errKept
	} else if use != mapped.None || all.Incomplete {
		return errWaiting
	}
	return nil
}

// InUse reports whether a shadow file at or below rel is open or mapped.
func (v *Volume) InUse(a Area, rel string) (used bool, err error) {
	turn, err := v.takeTurn()
	if err != nil {
		return false, err
	}
	defer filelock.Close(turn)
	var all *mapped.Set
	if v.hidesMappings() {
		all = mapped.Scan()
	}
	err = v.Do(func(tx *Tx) error {
		for n := range tx.AllShadowed() {
			if area, at, _ := tx.Path(n.ID); area != a || n.Type() != unix.S_IFREG || !strings.HasPrefix(at+"/", rel+"/") {
				continue
			}
			c := &candidate{node: n}
			used = errors.Is(tx.lease(c), errWaiting) || all != nil && c.file != nil && c.unmapped(all) != nil
			if c.close(); used {
				break
			}
		}
		return nil
	})
	return used, err
}
