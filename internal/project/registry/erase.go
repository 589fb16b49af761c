package registry

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/fault"
	"github.com/vrift/vrift/internal/base/parallel"
	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/store/tree"
)

// erase deletes dir. The bulk goes in parallel, counted on meter; whatever
// resists that, such as a read-only directory, is left to tree.RemoveAll.
func erase(dir string, meter *ui.Meter) error {
	if info, err := os.Lstat(dir); err == nil && info.IsDir() {
		workers := parallel.New(context.Background())
		defer workers.Stop(nil)
		unlinkFiles(workers, dir, meter)
	}
	if err := fault.At("gc.trash"); err != nil {
		return err
	}
	// A process that was still using the workspace may add a last file.
	err := tree.RemoveAll(dir)
	for tries := 0; errors.Is(err, unix.ENOTEMPTY) && tries < 10; tries++ {
		time.Sleep(10 * time.Millisecond)
		err = tree.RemoveAll(dir)
	}
	return err
}

func unlinkFiles(workers *parallel.Pool, dir string, meter *ui.Meter) {
	entries, _ := os.ReadDir(dir)
	_ = workers.Each(len(entries), func(i int) error {
		path := filepath.Join(dir, entries[i].Name())
		if entries[i].IsDir() {
			unlinkFiles(workers, path, meter)
		} else if info, err := entries[i].Info(); err == nil && os.Remove(path) == nil {
			meter.Add(info.Size())
		}
		return nil
	})
}
