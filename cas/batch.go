package cas

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"syscall"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/durable"
)

// syncEachLimit is the largest number of files that are flushed one by one.
// Past it, flushing the whole file system once is cheaper, although that also
// waits for other programs' writes.
const syncEachLimit = 256

// Batch collects objects and makes them durable together. Its Add methods are
// safe for concurrent use. Added objects are readable only after Commit.
type Batch struct {
	store *Store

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
	_, _, err := b.stage(bytes.NewReader(data))
	return d, err
}

// AddFile stages a copy of all that f holds. If f changes meanwhile, the
// digest and size still describe exactly the bytes that were staged.
func (b *Batch) AddFile(f io.ReaderAt) (Digest, int64, error) {
	d, size, err := SumFile(f)
	if err != nil || b.known(d, size) {
		return d, size, err
	}
	return b.stage(f)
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

func (b *Batch) stage(src io.ReaderAt) (Digest, int64, error) {
	// A child forked while the file is open for writing would make a later
	// exec of the object fail with ETXTBSY.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	var f *os.File
	err := inDir(b.store.tempDir(), func() (err error) {
		f, err = os.CreateTemp(b.store.tempDir(), "")
		return err
	})
	if err != nil {
		return Digest{}, 0, fmt.Errorf("write to the store: %w", err)
	}
	d, size, err := copyAndSum(f, src)
	if err = errors.Join(err, f.Close(), seal(f.Name())); err != nil {
		_ = os.Remove(f.Name())
		return d, size, fmt.Errorf("write to the store: %w", err)
	}
	b.keep(d, f.Name())
	return d, size, nil
}

// Commit makes every added object durable and visible, replacing a damaged
// object of the same name, and empties the batch.
func (b *Batch) Commit() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.staged) == 0 {
		return nil
	}
	temps := map[string]bool{}
	// An object that was already there may owe its name to a writer that has
	// not flushed the directory yet, so its directory is flushed too.
	dirs := map[string]bool{b.store.objectDir(): true}
	for d, temp := range b.staged {
		dirs[filepath.Dir(b.store.Path(d))] = true
		if temp != "" {
			temps[temp] = true
		}
	}
	if err := b.store.flush(temps); err != nil {
		return err
	}
	for d, temp := range b.staged {
		if path := b.store.Path(d); temp != "" {
			if err := inDir(filepath.Dir(path), func() error { return unix.Rename(temp, path) }); err != nil {
				return fmt.Errorf("name the object %s: %w", path, err)
			}
		}
		delete(b.staged, d)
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
		root, err := os.Open(s.root)
		if err != nil {
			return err
		}
		defer root.Close()
		return os.NewSyscallError("syncfs", unix.Syncfs(int(root.Fd())))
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
