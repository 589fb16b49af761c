package gc

import (
	"errors"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/filelock"
	"github.com/vrift/vrift/internal/store/home"
	"github.com/vrift/vrift/internal/store/usage"
)

// Auto is the collection that a run starts on its own. It goes a tenth below the
// cap, so that it is seldom needed, and does nothing unless it is still due when
// its turn comes.
func Auto(h home.Home, maxSize int64) error {
	// However many runs end during a collection, one waits for the next.
	queue, err := filelock.Open(filepath.Join(h.CASRoot, "homes"), os.O_RDONLY, unix.LOCK_EX|unix.LOCK_NB)
	if errors.Is(err, unix.EWOULDBLOCK) {
		return nil
	} else if err != nil {
		return err
	}
	defer queue.Close()
	c, err := begin(h, Options{MaxSize: maxSize - maxSize/10})
	if err != nil {
		return err
	}
	defer c.collector.Close()
	_ = queue.Close()
	known := usage.Read(h.CASRoot)
	if !Due(known, maxSize) {
		return nil
	}
	if err = c.run(); err != nil {
		// Count a failed collection as done, or every run would start another.
		usage.Reset(h.CASRoot, usage.Estimate{Collected: time.Now(), Left: known.Left + known.Added})
	}
	return err
}
