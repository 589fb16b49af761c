// A store has a size cap. A run starts a collection in the background when one is due.

package gc

import (
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/config"
	"github.com/vrift/vrift/internal/base/spawn"
	"github.com/vrift/vrift/internal/store/home"
	"github.com/vrift/vrift/internal/store/usage"
)

const (
	defaultMaxSize = 20e9
	diskShare      = 4 // on a small disk, the default is this part of it

	// Even a store that is within its cap gathers garbage, and its pins grow.
	longestPause = 7 * 24 * time.Hour
)

// MaxSize returns the cap that the user has set, or the default for the store of h.
func MaxSize(h home.Home) (int64, error) {
	size, set, err := config.MaxSize()
	if set || err != nil {
		return int64(size), err
	}
	var st unix.Statfs_t
	if unix.Statfs(h.CASRoot, &st) != nil || st.Blocks == 0 {
		return defaultMaxSize, nil
	}
	return min(defaultMaxSize, int64(st.Blocks)*st.Frsize/diskShare), nil
}

// Due reports whether a store needs a collection. One that the last collection
// left above its cap must first grow by a twentieth of that.
func Due(e usage.Estimate, maxSize int64) bool {
	return time.Since(e.Collected) > longestPause || e.Left+e.Added > maxSize && (e.Left <= maxSize || e.Added > maxSize/20)
}

// Watch looks after the store during a run: every minute, and once more when the
// returned function is called. It never waits for a collection. If it starts
// one, it marks all descriptors close-on-exec.
func Watch() (end func() error) {
	ticker, done := time.NewTicker(time.Minute), make(chan struct{})
	go func() {
		for {
			select {
			case <-ticker.C:
				_ = check() // end reports it
			case <-done:
				return
			}
		}
	}()
	return func() error {
		ticker.Stop()
		close(done)
		return check()
	}
}

// check starts `vrift gc --auto` if a collection is due.
func check() error {
	h, err := home.Open()
	if err != nil {
		return err
	}
	maxSize, err := MaxSize(h)
	if err != nil || !Due(usage.Read(h.CASRoot), maxSize) {
		return err
	}
	log, err := os.OpenFile(filepath.Join(h.Dir, "gc.log"), os.O_WRONLY|os.O_CREATE|os.O_TRUNC|os.O_APPEND, 0o600)
	if err == nil {
		defer log.Close()
	}
	return spawn.Detached(func(cmd *exec.Cmd) {
		cmd.Env = []string{"VRIFT_ENABLED=0", "VRIFT_HOME=" + h.Dir, "VRIFT_CAS_ROOT=" + h.CASRoot}
		if log != nil { // a full disk is no reason not to collect
			cmd.Stderr = log
		}
	}, "gc", "--auto", "--max-size", strconv.FormatInt(maxSize, 10))
}
