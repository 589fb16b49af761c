package cas

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"sync"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/durable"
)

// syncEachLimit is the largest number of files that are flushed one by one.
// Past it, flushing the whole file system once is cheaper, although that also
// waits for other programs' writes.
const syncEachLimit = 256

// Batch collects objects and makes them durable together. Added objects are
// readable only after Commit. The Add methods and Commit are safe for
// concurrent use.
type Batch struct {
	store *Store

	committing sync.Mutex

	mu     sync.Mutex
	staged map[Digest]string // the temporary file, or "" if the store has the object
}

// NewBatch starts an empty batch. Call Discard when done with it.
func (s *Store) NewBatch() *Batch { return &Batch{store: s, staged: map[Digest]string{}} }

// Add stages data.
func (b *Batch) Add(data []byte) (Digest, error) {
	d := Sum(data)
	if b.known(d, int64(len(data))) {
		return d, nil
	}
	temp, err := b.store.writeTemp(func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	})
	if err == nil {
		b.keep(d, temp)
	}
	return d, err
}

// AddFile stages a copy of all that f holds. If f changes meanwhile, the
// digest and size still describe exactly the bytes that were staged.
func (b *Batch) AddFile(f io.ReaderAt) (Digest, int64, error) {
	s := scratches.Get().(*scratch)
	defer scratches.Put(s)
	if n, err := f.ReadAt(s.buf[:], 0); errors.Is(err, io.EOF) {
		d, err := b.Add(s.buf[:n])
		return d, int64(n), err
	}
	d, size, err := SumFile(f)
	if err != nil || b.known(d, size) {
		return d, size, err
	}
	temp, err := b.store.writeTemp(func(w io.Writer) (err error) {
		d, size, err = copyAndSum(w, f)
		return err
	})
	if err == nil {
		b.keep(d, temp)
	}
	return d, size, err
}

func (b *Batch) known(d Digest, size int64) bool {
	b.mu.Lock()
	_, ok := b.staged[d]
	b.mu.Unlock()
	if !ok && b.store.Has(d, size) {
		b.keep(d, "")
		return true
	}
	return ok
}

func (b *Batch) keep(d Digest, temp string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if _, ok := b.staged[d]; !ok {
		b.staged[d] = temp
	} else if temp != "" {
		_ = os.Remove(temp)
	}
}

// Commit makes every object added so far durable and visible, replacing a
// damaged object of the same name.
func (b *Batch) Commit() error {
	b.committing.Lock()
	defer b.committing.Unlock()
	b.mu.Lock()
	staged := maps.Clone(b.staged)
	b.mu.Unlock()
	if len(staged) == 0 {
		return nil
	}
	temps := map[string]bool{}
	// An object that was already there may owe its name to a writer that has
	// not flushed the directory yet, so its directory is flushed too.
	dirs := map[string]bool{b.store.objectDir(): true}
	for d, temp := range staged {
		dirs[filepath.Dir(b.store.Path(d))] = true
		if temp != "" {
			temps[temp] = true
		}
	}
	if err := b.store.flush(temps); err != nil {
		return err
	}
	for d, temp := range staged {
		if path := b.store.Path(d); temp != "" {
			if err := inDir(filepath.Dir(path), func() error { return unix.Rename(temp, path) }); err != nil {
				return fmt.Errorf("name the object %s: %w", path, err)
			}
		}
		b.mu.Lock()
		delete(b.staged, d)
		b.mu.Unlock()
	}
	return b.store.flush(dirs)
}

// Discard drops whatever was added and not committed.
func (b *Batch) Discard() {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, temp := range b.staged {
		if temp != "" {
			_ = os.Remove(temp)
		}
	}
	clear(b.staged)
}

func (s *Store) flush(paths map[string]bool) error {
	if len(paths) > syncEachLimit {
		return durable.SyncFileSystem(s.root)
	}
	// Flushes that wait together share one commit of the file system's journal.
	var g errgroup.Group
	g.SetLimit(16)
	for path := range paths {
		g.Go(func() error { return durable.Sync(path) })
	}
	return g.Wait()
}

// inDir runs create, and once more after making dir if that was missing.
func inDir(dir string, create func() error) error {
	err := create()
	if errors.Is(err, fs.ErrNotExist) {
		if err = os.MkdirAll(dir, 0o700); err == nil {
			err = create()
		}
	}
	return err
}
