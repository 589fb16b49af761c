package cas

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/atomicfile"
	"github.com/vrift/vrift/internal/base/fault"
	"github.com/vrift/vrift/internal/base/fileio"
	"github.com/vrift/vrift/internal/store/usage"
)

// syncEachLimit is the largest number of files that are flushed one by one.
// Past it, flushing the whole file system once is cheaper, although that also
// waits for other programs' writes.
const syncEachLimit = 256

// waveSize is the number of new objects at which a batch starts to flush and
// name them in the background, so that the disk works while more are added.
const waveSize = 4096

// Batch collects objects and makes them durable together. Its Add methods are
// safe for concurrent use. Added objects are sure to be readable only after
// Commit.
type Batch struct {
	store *Store

	mu      sync.Mutex
	added   map[Digest]bool
	temps   map[Digest]string // the temporary files that no wave has taken yet
	waves   *errgroup.Group
	bytes   int64 // of the new objects
	holding bool
}

// NewBatch starts an empty batch. Call Discard when done with it, and not
// before references to its objects are on record: until then it holds them.
func (s *Store) NewBatch() *Batch {
	return &Batch{store: s, added: map[Digest]bool{}, temps: map[Digest]string{}, waves: new(errgroup.Group)}
}

// Add stages data.
func (b *Batch) Add(data []byte) (Digest, error) {
	d := Sum(data)
	if b.known(d, int64(len(data))) {
		return d, nil
	}
	temp, err := b.store.writeTemp(func(w fileio.File) error {
		_, err := w.Write(data)
		return err
	})
	if err == nil {
		b.keep(d, temp, int64(len(data)))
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
	return b.AddNewFile(f)
}

// AddNewFile is AddFile for content that the store is unlikely to have. It
// reads f once and not twice, but copies it in vain if the store does.
func (b *Batch) AddNewFile(f io.ReaderAt) (d Digest, size int64, err error) {
	b.hold()
	temp, err := b.store.writeTemp(func(w fileio.File) (err error) {
		if b.store.clone(w, f) {
			d, size, err = SumFile(w)
		} else if file, ok := f.(*os.File); ok && isLarge(file) {
			d, size, err = copyAndSumLarge(w, file)
		} else {
			d, size, err = copyAndSum(w, f)
		}
		return err
	})
	if err != nil {
		return d, size, err
	}
	if b.known(d, size) {
		return d, size, os.Remove(temp)
	}
	b.keep(d, temp, size)
	return d, size, nil
}

func (b *Batch) hold() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if !b.holding {
		b.holding = true
		b.store.held.Begin()
	}
}

func (b *Batch) known(d Digest, size int64) bool {
	b.hold()
	b.mu.Lock()
	ok := b.added[d]
	b.mu.Unlock()
	// New objects are held later, many at a time.
	if !ok && b.store.Has(d, size) && b.store.Keep(d, size) {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.added[d] = true
		return true
	}
	return ok
}

func (b *Batch) keep(d Digest, temp string, size int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.added[d] {
		_ = os.Remove(temp)
		return
	}
	b.added[d], b.temps[d] = true, temp
	b.bytes += size
	if len(b.temps) == waveSize {
		b.startWave()
	}
}

func (b *Batch) startWave() {
	temps := b.temps
	b.temps = map[Digest]string{}
	b.waves.Go(func() error { return b.store.publish(temps) })
}

// Commit makes every added object durable and visible, replacing a damaged
// object of the same name. It empties the batch, even if it fails.
func (b *Batch) Commit() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.added) == 0 {
		return nil
	}
	defer b.reset()
	b.startWave()
	if err := b.waves.Wait(); err != nil {
		return err
	}
	if b.bytes > 0 {
		usage.Add(b.store.root, b.bytes)
	}
	// An object that was already there may owe its name to a writer that has
	// not flushed the directory yet, so its directory is flushed too.
	var seen [256]bool
	dirs := []string{b.store.objectDir()}
	for d := range b.added {
		if !seen[d[0]] {
			seen[d[0]] = true
			dirs = append(dirs, filepath.Dir(b.store.Path(d)))
		}
	}
	if err := fault.At("object.named"); err != nil {
		return err
	}
	return b.store.flush(dirs)
}

// CommitUnverified is Commit for a process that must not wait for the disk. The new
// objects are visible at once, and become durable when they are first used. A
// power cut before that may damage them, so only a cache may refer to them.
func (b *Batch) CommitUnverified() error {
	b.mu.Lock()
	err := b.store.Retain(slices.Collect(maps.Keys(b.temps)), nil)
	for d, temp := range b.temps {
		path := b.store.Path(d)
		if err != nil || os.Chtimes(temp, time.Time{}, time.Unix(unflushedTime, 0)) != nil {
			break
		}
		// One that is there already may be durable, and must stay so.
		if inDir(filepath.Dir(path), func() error {
			return unix.Renameat2(unix.AT_FDCWD, temp, unix.AT_FDCWD, path, unix.RENAME_NOREPLACE)
		}) != nil {
			err = markVerified(temp)
			break
		}
		delete(b.temps, d)
	}
	if err == nil && len(b.temps) == 0 && b.waves.Wait() == nil {
		usage.Add(b.store.root, b.bytes)
		b.reset()
	}
	b.mu.Unlock()
	return cmp.Or(err, b.Commit())
}

// Discard empties the batch without committing it. Objects of a large batch
// may already have their names, and keep them.
func (b *Batch) Discard() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.reset()
	if b.holding {
		b.holding = false
		b.store.held.End()
	}
}

func (b *Batch) reset() {
	_ = b.waves.Wait()
	b.waves = new(errgroup.Group)
	removeTemps(b.temps)
	clear(b.added)
	b.bytes = 0
}

// publish flushes temporary files and then gives them their objects' names.
func (s *Store) publish(temps map[Digest]string) error {
	defer removeTemps(temps)
	if err := s.flush(slices.Collect(maps.Values(temps))); err != nil {
		return err
	}
	if err := cmp.Or(s.Retain(slices.Collect(maps.Keys(temps)), nil), fault.At("object.flushed")); err != nil {
		return err
	}
	for d, temp := range temps {
		path := s.Path(d)
		if err := inDir(filepath.Dir(path), func() error { return unix.Rename(temp, path) }); err != nil {
			return fmt.Errorf("name the object %s: %w", path, err)
		}
		delete(temps, d)
	}
	return nil
}

func removeTemps(temps map[Digest]string) {
	for _, temp := range temps {
		_ = os.Remove(temp)
	}
	clear(temps)
}

func (s *Store) flush(paths []string) error {
	if len(paths) > syncEachLimit {
		return atomicfile.SyncFileSystem(s.root)
	}
	// Flushes that wait together share one commit of the file system's journal.
	var g errgroup.Group
	g.SetLimit(16)
	for _, path := range paths {
		g.Go(func() error { return atomicfile.Sync(path) })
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
