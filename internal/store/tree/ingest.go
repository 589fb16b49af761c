package tree

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/fileio"
	"github.com/vrift/vrift/internal/base/mapped"
	"github.com/vrift/vrift/internal/base/parallel"
	"github.com/vrift/vrift/internal/base/ui"
)

// Codes of what Ingest refuses.
const (
	SpecialFile errcode.Code = "special_file" // a FIFO, socket or device
	InUse       errcode.Code = "in_use"       // open for writing, or changing
)

// IngestOptions adjusts Ingest. The zero value takes everything.
type IngestOptions struct {
	// Skip leaves out an entry, given its slash path below the root. It is
	// called concurrently.
	Skip func(rel string, isDir bool) bool
	// SkipSpecial leaves out FIFOs, sockets and devices, instead of failing.
	SkipSpecial bool
	// RequireIdle fails on a file that any process has open for writing, where
	// the kernel will tell.
	RequireIdle bool
	Progress    *ui.Meter
}

// Ingest copies the directory, file or symbolic link at root into the store,
// and returns its entry once all of it is durable. It follows no links.
func Ingest(ctx context.Context, store *cas.Store, root string, opts IngestOptions) (Entry, error) {
	in := &ingester{IngestOptions: opts, pool: parallel.New(ctx), root: root, batch: store.NewBatch(), uid: uint32(os.Geteuid())}
	in.mappings = sync.OnceValue(mapped.Scan)
	defer in.pool.Stop(nil)
	defer in.batch.Discard()

	e, err := in.entry(unix.AT_FDCWD, root, "", 0)
	if err == nil {
		err = in.batch.Commit()
	}
	if err != nil {
		return Entry{}, err
	}
	e.Name = filepath.Base(root)
	return e, nil
}

type ingester struct {
	IngestOptions
	mappings func() *mapped.Set
	pool     *parallel.Pool
	root     string
	batch    *cas.Batch
	uid      uint32
}

// entry stores name in dir. It returns the zero Entry for what is left out.
func (in *ingester) entry(dir fileio.File, name, rel string, depth int) (Entry, error) {
	var st unix.Stat_t
	if err := unix.Fstatat(int(dir), name, &st, unix.AT_SYMLINK_NOFOLLOW); err != nil {
		return Entry{}, in.failure(rel, err)
	}
	e := Entry{Name: name, Mode: st.Mode, Mtime: st.Mtim.Nano()}
	if rel != "" && in.Skip != nil && in.Skip(rel, e.IsDir()) {
		return Entry{}, nil
	}
	var err error
	switch {
	case e.IsDir():
		return in.directory(dir, e, rel, depth)
	case e.IsRegular():
		// A tree keeps no owners, so this file would come back as ours.
		if st.Uid != in.uid {
			e.Mode &^= unix.S_ISUID | unix.S_ISGID
		}
		e.Digest, e.Size, err = in.file(dir, name)
	case e.IsSymlink():
		e.Target, err = readlink(dir, name)
	case in.SkipSpecial && rel != "":
		return Entry{}, nil
	default:
		err = errcode.New(SpecialFile, "a FIFO, socket or device cannot be stored; move or remove it")
	}
	in.Progress.Add(e.Size)
	return e, in.failure(rel, err)
}

func (in *ingester) directory(parent fileio.File, e Entry, rel string, depth int) (Entry, error) {
	if depth > MaxDepth {
		return e, tooDeep(in.root)
	}
	dir, err := fileio.Open(parent, e.Name, unix.O_DIRECTORY|unix.O_NOFOLLOW, 0)
	if err != nil {
		return e, in.failure(rel, err)
	}
	listing := os.NewFile(uintptr(dir), e.Name)
	defer listing.Close()
	names, err := listing.Readdirnames(0)
	if err != nil {
		return e, in.failure(rel, err)
	}
	children := make([]Entry, len(names))
	err = in.pool.Each(len(names), func(i int) (err error) {
		children[i], err = in.entry(dir, names[i], path.Join(rel, names[i]), depth+1)
		return err
	})
	if err != nil {
		return e, err
	}
	return Write(in.batch, e, slices.DeleteFunc(children, func(child Entry) bool { return child.Mode == 0 }))
}

func (in *ingester) file(dir fileio.File, name string) (cas.Digest, int64, error) {
	// O_NONBLOCK keeps a FIFO that replaced the file from hanging the open.
	f, err := fileio.Open(dir, name, unix.O_NOFOLLOW|unix.O_NONBLOCK, 0)
	if err != nil {
		return cas.Digest{}, 0, err
	}
	defer f.Close()
	if in.RequireIdle {
		if _, err := unix.FcntlInt(uintptr(f), unix.F_SETLEASE, unix.F_RDLCK); errors.Is(err, unix.EAGAIN) || in.mappedShared(f) {
			return cas.Digest{}, 0, errcode.New(InUse, "a program has it open for writing; try again when that is done")
		}
	}
	return in.batch.AddFile(f)
}

// mappedShared finds the writers that a lease misses.
func (in *ingester) mappedShared(f fileio.File) bool {
	if !mapped.Hidden(int(f)) {
		return false
	}
	use, _ := in.mappings().Use(int(f))
	return use >= mapped.Shared
}

func readlink(dir fileio.File, name string) (string, error) {
	var target [unix.PathMax]byte
	n, err := unix.Readlinkat(int(dir), name, target[:])
	return string(target[:max(n, 0)]), err
}

func (in *ingester) failure(rel string, err error) error {
	if err == nil {
		return nil
	}
	err = &fs.PathError{Op: "store", Path: filepath.Join(in.root, rel), Err: err}
	if errors.Is(err, fs.ErrNotExist) {
		return errcode.New(errcode.NotFound, "%w", err)
	}
	return err
}
