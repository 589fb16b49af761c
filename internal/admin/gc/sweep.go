package gc

import (
	"errors"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/admin/inventory"
	"github.com/vrift/vrift/internal/base/fault"
	"github.com/vrift/vrift/internal/store/inflight"
	"github.com/vrift/vrift/internal/store/tree"
)

const (
	burstTime = 5 * time.Millisecond   // about the longest that a writer waits
	pauseTime = 200 * time.Microsecond // lets the waiting ones in
)

func (c *collection) sweep() error {
	// Marking what writers hold already may take long, so it is done outside a burst, while
	// no writer waits.
	var held []inflight.Ref
	if err := c.collector.Burst(func(refs []inflight.Ref) error { held = refs; return nil }); err != nil {
		return err
	}
	if err := c.objects.Mark(held...); err != nil {
		return err
	}
	c.metWriters = len(held) > 0
	var doomed []*inventory.Object
	for o := range c.objects.All() {
		if !c.objects.IsMarked(o) {
			doomed = append(doomed, o)
		}
	}
	for ; len(doomed) > 0; time.Sleep(pauseTime) {
		err := c.collector.Burst(func(held []inflight.Ref) (err error) {
			began := time.Now()
			if err = c.objects.Mark(held...); err == nil && !c.DryRun {
				err = tree.Doubt(c.store, c.objects.IsEntered)
			}
			for more := true; more && err == nil; more = len(doomed) > 0 && time.Since(began) < burstTime {
				err, doomed = c.delete(doomed[0]), doomed[1:]
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *collection) delete(o *inventory.Object) error {
	path := c.store.Path(o.Digest)
	if c.objects.IsMarked(o) || isOpen(path) {
		return nil
	}
	if !c.DryRun {
		err := fault.At("gc.sweep")
		if err == nil {
			err = os.RemoveAll(path)
		}
		if err != nil {
			return err
		}
	}
	c.Progress.Add(o.Size)
	c.result.Freed.Add(o.Size)
	c.result.Kept.Objects--
	c.result.Kept.Bytes -= o.Size
	return nil
}

// isOpen reports whether a process has the file open or mapped. Deleting it
// would free nothing, and a program that has removed its virtual file may still
// change or reopen that through the descriptor, which takes the object's name.
func isOpen(path string) bool {
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK|unix.O_NOATIME|unix.O_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer unix.Close(fd)
	_, _ = unix.FcntlInt(uintptr(fd), unix.F_SETSIG, int(unix.SIGURG)) // in case the lease is broken
	_, err = unix.FcntlInt(uintptr(fd), unix.F_SETLEASE, unix.F_WRLCK)
	return errors.Is(err, unix.EAGAIN)
}
