package volume

import (
	"errors"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/filelock"
)

// takeTurn waits for others that take leases, or each would find the other's
// files in use. Closing the result ends the turn.
func (v *Volume) takeTurn() (*os.File, error) {
	return filelock.Open(v.path(""), os.O_RDONLY, unix.LOCK_EX)
}

// lease opens c's file and takes a write lease, which the kernel grants only
// if no other descriptor or mapping of the file exists.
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

// InUse reports whether a shadow file at or below rel is open or mapped.
func (v *Volume) InUse(a Area, rel string) (used bool, err error) {
	turn, err := v.takeTurn()
	if err != nil {
		return false, err
	}
	defer filelock.Close(turn)
	err = v.Do(func(tx *Tx) error {
		for n := range tx.AllShadowed() {
			if area, at, _ := tx.Path(n.ID); area != a || n.Type() != unix.S_IFREG || !strings.HasPrefix(at+"/", rel+"/") {
				continue
			}
			c := &candidate{node: n}
			used = errors.Is(tx.lease(c), errWaiting)
			if c.close(); used {
				break
			}
		}
		return nil
	})
	return used, err
}
