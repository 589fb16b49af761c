package scan

import (
	"context"
	"errors"
	"io/fs"
	"path/filepath"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/fileio"
	"github.com/vrift/vrift/internal/base/mapped"
	"github.com/vrift/vrift/internal/base/parallel"
	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/store/tree"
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
// and returns its entry once all of it is durable. It follows no links. Unlike
// Scan it keeps no index, and fails on a name that it cannot store.
func Ingest(ctx context.Context, store *cas.Store, root string, opts IngestOptions) (tree.Entry, error) {
	s := &Scanner{Index: &Index{}, Root: root, Batch: store.NewBatch(), Pool: parallel.New(ctx), Progress: opts.Progress}
	defer s.Pool.Stop(nil)
	defer s.Batch.Discard()
	if opts.Skip != nil {
		s.Skip = func(rel string, isDir bool) bool { return rel != "" && opts.Skip(rel, isDir) }
	}
	var top node
	_, err := scan{Scanner: s, ingest: &ingest{opts, root, sync.OnceValue(mapped.Scan)}}.visit(unix.AT_FDCWD, root, "", &top, 0)
	if err == nil {
		err = s.Batch.Commit()
	}
	if err != nil {
		return tree.Entry{}, err
	}
	top.Name = filepath.Base(root)
	return top.Entry, nil
}

// ingest holds the rules in which Ingest is stricter than Scan.
type ingest struct {
	IngestOptions
	root     string
	mappings func() *mapped.Set
}

// checkIdle fails if f must be idle and is not. It leaves a lease on f.
func (in *ingest) checkIdle(f fileio.File) error {
	if !in.RequireIdle {
		return nil
	}
	if _, err := unix.FcntlInt(uintptr(f), unix.F_SETLEASE, unix.F_RDLCK); errors.Is(err, unix.EAGAIN) || in.mappedShared(f) {
		return errcode.New(tree.InUse, "a program has it open for writing; try again when that is done")
	}
	return nil
}

// mappedShared finds the writers that a lease misses.
func (in *ingest) mappedShared(f fileio.File) bool {
	if !mapped.Hidden(int(f)) {
		return false
	}
	use, _ := in.mappings().Use(int(f))
	return use >= mapped.Shared
}

// refusal returns the error for a name that cannot be stored, or nil to leave it out.
func (in *ingest) refusal(rel string, err error) error {
	if errors.Is(err, ErrSpecial) {
		if in.SkipSpecial && rel != "" {
			return nil
		}
		err = errcode.New(tree.SpecialFile, "a FIFO, socket or device cannot be stored; move or remove it")
	}
	err = &fs.PathError{Op: "store", Path: filepath.Join(in.root, rel), Err: err}
	if errors.Is(err, fs.ErrNotExist) {
		return errcode.New(errcode.NotFound, "%w", err)
	}
	return err
}
