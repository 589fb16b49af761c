package tree

import (
	"context"
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/atomicfile"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/fileio"
	"github.com/vrift/vrift/internal/base/parallel"
	"github.com/vrift/vrift/internal/base/ui"
)

// syncEachLimit is the number of files that Export flushes one by one, before
// it settles for one flush of the file system at the end.
const syncEachLimit = 64

// Export makes a plain copy of e at dest, with its modes and modification
// times. dest must not exist, and its parent must. The copy is checked against
// its digests and made durable under a temporary name, so dest appears whole
// or not at all.
func Export(ctx context.Context, store *cas.Store, e Entry, dest string, meter *ui.Meter) error {
	temp := filepath.Join(filepath.Dir(filepath.Clean(dest)), ".vrift-export-"+rand.Text())
	return ExportVia(ctx, store, e, temp, dest, meter)
}

// ExportVia is Export with the temporary name given: a free one beside dest.
func ExportVia(ctx context.Context, store *cas.Store, e Entry, temp, dest string, meter *ui.Meter) error {
	dest = filepath.Clean(dest)
	if _, err := os.Lstat(dest); err == nil {
		return taken(dest)
	}
	ex := &exporter{pool: parallel.New(ctx), store: store, dest: dest, meter: meter}
	defer ex.pool.Stop(nil)
	parent := filepath.Dir(dest)
	e.Name = temp
	err := ex.entry(unix.AT_FDCWD, e, "", 0)
	if err == nil && ex.written.Load() > syncEachLimit {
		err = atomicfile.SyncFileSystem(parent)
	}
	if err == nil {
		err = RenameNew(temp, dest)
	}
	if err != nil {
		_ = RemoveAll(temp)
		return err
	}
	return atomicfile.Sync(parent)
}

type exporter struct {
	pool    *parallel.Pool
	store   *cas.Store
	dest    string
	meter   *ui.Meter
	written atomic.Int64
}

// entry creates e in dir. Every name is new and is created relative to its
// parent's descriptor, so no symbolic link is ever followed.
func (ex *exporter) entry(dir fileio.File, e Entry, rel string, depth int) error {
	if e.IsDir() {
		return ex.directory(dir, e, rel, depth)
	}
	ex.meter.Add(e.Size)
	if e.IsSymlink() {
		return ex.failure(rel, symlink(dir, e))
	}
	f, err := fileio.Open(dir, e.Name, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL, 0o600)
	if err == nil {
		err = errors.Join(ex.store.CopyTo(f, e.Digest), ex.finish(f, e), f.Close())
	}
	return ex.failure(rel, err)
}

func (ex *exporter) directory(parent fileio.File, e Entry, rel string, depth int) error {
	if err := CheckDepth(ex.dest, depth); err != nil {
		return err
	}
	children, err := Read(ex.store, e.Digest)
	if err == nil {
		err = unix.Mkdirat(int(parent), e.Name, 0o700)
	}
	if err != nil {
		return ex.failure(rel, err)
	}
	dir, err := fileio.Open(parent, e.Name, unix.O_DIRECTORY|unix.O_NOFOLLOW, 0)
	if err != nil {
		return ex.failure(rel, err)
	}
	defer dir.Close()
	err = ex.pool.Each(len(children), func(i int) error {
		return ex.entry(dir, children[i], path.Join(rel, children[i].Name), depth+1)
	})
	if err != nil {
		return err
	}
	return ex.failure(rel, ex.finish(dir, e))
}

func (ex *exporter) finish(f fileio.File, e Entry) error {
	err := f.Stamp(e.Mode, e.Mtime)
	if err == nil && ex.written.Add(1) <= syncEachLimit {
		err = unix.Fsync(int(f))
	}
	return err
}

func symlink(dir fileio.File, e Entry) error {
	if err := unix.Symlinkat(e.Target, int(dir), e.Name); err != nil {
		return err
	}
	times := []unix.Timespec{{Nsec: unix.UTIME_OMIT}, unix.NsecToTimespec(e.Mtime)}
	return unix.UtimesNanoAt(int(dir), e.Name, times, unix.AT_SYMLINK_NOFOLLOW)
}

func (ex *exporter) failure(rel string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: "write", Path: filepath.Join(ex.dest, rel), Err: err}
}

func taken(dest string) error {
	return errcode.New(errcode.Exists, "%s already exists; remove it or choose another name", dest)
}
