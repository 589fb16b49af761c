// Package state is a workspace's virtual tree, as kept in its .vrift
// directory:
//
//	manifest.lmdb, journal   names and metadata; see package manifest
//	hot_cache.bin            their live image; see package hotcache
//	shadow/, bound/          real files for what is not promoted, at their paths
//	tmp/                     files on their way into or out of the shadow
//	reserve                  space for the journal or a new hot cache on a full disk
//
// Any process may change the tree. A change takes the lock, acts on the shadow,
// then on the hot cache, and ends by appending to the journal. If its process
// dies on the way, the next holder of the lock finds the hot cache unfinished,
// builds it again from the manifest, and lets the shadow correct that.
package state

import (
	"errors"
	"fmt"
	"hash/fnv"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/diskreserve"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/filelock"
	"github.com/vrift/vrift/internal/store/gcroots"
	"github.com/vrift/vrift/internal/store/trust"
	"github.com/vrift/vrift/internal/vfs/hotcache"
	"github.com/vrift/vrift/manifest"
)

// Dir is the name of a workspace's control directory.
const Dir = ".vrift"

const (
	manifestFile = "manifest.lmdb"
	journalFile  = "journal"
	hotFile      = "hot_cache.bin"
	reserveFile  = "reserve"
	tempDir      = "tmp"

	// shadowDirMode is that of every real directory in the shadow. The modes
	// that programs set are in the manifest, where they cannot lock vrift out.
	shadowDirMode = 0o711
)

// Area is one of a volume's two trees.
type Area manifest.ID

const (
	// Virtual is /vrift.
	Virtual = Area(hotcache.RootVirtual)
	// Bound mirrors the workspace. Its binding parents lead to the bindings.
	Bound = Area(hotcache.RootBound)
)

var shadowRoots = map[manifest.ID]string{hotcache.RootVirtual: "shadow", hotcache.RootBound: "bound"}

// Volume is an open virtual tree. It is safe for concurrent use.
type Volume struct {
	root     string
	hotCache string
	store    *cas.Store

	// Revive makes a change start a new, empty tree if .vrift has been removed.
	// Otherwise the change fails.
	Revive bool

	mu      sync.RWMutex // a writer holds it with the file lock
	dir     *os.File
	id      unix.Stat_t // of dir
	journal manifest.Journal
	origin  hotcache.Origin
	pins    gcroots.Record
	table   *hotcache.Table // nil until the first change
	used    bool
}

// Open opens the volume of the workspace at root, and creates it if needed.
func Open(root string, store *cas.Store) (*Volume, error) {
	v := &Volume{root: root, hotCache: HotCacheOf(root), store: store}
	return v, v.open()
}

func (v *Volume) path(name string) string { return filepath.Join(v.root, Dir, name) }

func (v *Volume) open() error {
	if err := trust.Check(v.root); err != nil {
		return err
	}
	if err := os.Mkdir(v.path(""), 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	dir, err := os.OpenFile(v.path(""), os.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW, 0)
	if err != nil {
		return fmt.Errorf("%w; %s must be a directory of your own", err, Dir)
	}
	journal, err := os.OpenFile(v.path(journalFile), os.O_RDWR|os.O_CREATE|unix.O_NOFOLLOW, 0o600)
	if err == nil {
		err = unix.Fstat(int(dir.Fd()), &v.id)
	}
	if err != nil {
		return errors.Join(err, dir.Close())
	}
	v.dir, v.journal = dir, manifest.Journal{File: journal, Reserve: diskreserve.File(v.path(reserveFile))}
	boot, _ := os.ReadFile("/proc/sys/kernel/random/boot_id")
	hash := fnv.New64a()
	_, _ = hash.Write(fmt.Append(boot, v.id.Dev))
	v.origin = hotcache.Origin{hash.Sum64(), v.id.Ino}
	v.enroll()
	return nil
}

// Close releases the volume's descriptors and mapping.
func (v *Volume) Close() error {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.close()
}

func (v *Volume) close() error {
	v.dropTable()
	return errors.Join(v.journal.File.Close(), v.dir.Close())
}

func (v *Volume) dropTable() {
	if v.table != nil {
		_ = v.table.Close()
		v.table = nil
	}
}

// Root returns the workspace's directory.
func (v *Volume) Root() string { return v.root }

// Store returns the store that holds the promoted files.
func (v *Volume) Store() *cas.Store { return v.store }

// Device returns the device that the shadow is on.
func (v *Volume) Device() uint64 {
	v.mu.RLock()
	defer v.mu.RUnlock()
	return v.id.Dev
}

// Current reports whether the workspace still has the .vrift that was opened.
func (v *Volume) Current() bool {
	v.mu.RLock()
	defer v.mu.RUnlock()
	return v.current()
}

func (v *Volume) current() bool {
	var named, opened unix.Stat_t
	return unix.Stat(v.path(journalFile), &named) == nil && unix.Fstat(int(v.journal.File.Fd()), &opened) == nil &&
		named.Dev == opened.Dev && named.Ino == opened.Ino
}

// HotCacheOf is HotCache for the workspace at root.
func HotCacheOf(root string) string { return filepath.Join(root, Dir, hotFile) }

// HotCache returns the path of the file that a run's processes map.
func (v *Volume) HotCache() string { return v.hotCache }

// Vanishing reports whether the hot cache has been deleted, as it is while a
// program removes .vrift.
func (v *Volume) Vanishing() bool { return unix.Access(v.HotCache(), unix.F_OK) != nil }

// Peek lets read look at the hot cache through a C reader, without the file
// lock. It reports whether what read saw holds.
func (v *Volume) Peek(read func(reader unsafe.Pointer)) bool {
	v.mu.RLock()
	defer v.mu.RUnlock()
	if v.table == nil || !v.table.Intact() {
		return false
	}
	sequence := v.table.Sequence()
	read(v.table.Reader())
	return v.table.Unchanged(sequence)
}

// Do runs change with the volume to itself. There is no rollback: what change
// did before an error stands. If the hot cache turns out to be damaged, it is
// rebuilt and change runs again.
func (v *Volume) Do(change func(tx *Tx) error) error {
	v.mu.Lock()
	defer v.mu.Unlock()
	if err := v.lock(); err != nil {
		return err
	}
	defer filelock.Unlock(v.journal.File)
	err := hotcache.ErrDamaged
	if v.attach() {
		err = v.run(change)
	}
	if errors.Is(err, hotcache.ErrDamaged) {
		if err = v.journal.Reserve.Retry(math.MaxInt64, v.rebuild); err == nil {
			err = v.run(change)
		}
	}
	return err
}

func (v *Volume) lock() error {
	var st unix.Stat_t
	if unix.Fstat(int(v.journal.File.Fd()), &st) != nil || st.Nlink == 0 {
		if !v.Revive {
			return errcode.New(errcode.NotFound, "%s was removed while in use; run the command again", v.path(""))
		}
		if v.table != nil {
			v.table.Intact() // retires the deleted file, so that its readers map the new one
		}
		_ = v.close()
		if err := v.open(); err != nil {
			return err
		}
	}
	return filelock.Lock(v.journal.File)
}

// attach maps the current hot cache, and reports whether it is usable.
func (v *Volume) attach() bool {
	if v.table == nil || !v.table.Intact() {
		v.dropTable()
		if !v.current() {
			return false
		}
		v.table, _ = hotcache.Open(v.path(hotFile))
	}
	return v.table != nil && v.table.Intact() && v.table.Sound(v.origin)
}

func (v *Volume) run(change func(tx *Tx) error) (err error) {
	tx := &Tx{Table: v.table, v: v}
	defer func() {
		tx.release()
		if r := recover(); r != nil {
			if cause, _ := r.(error); !errors.Is(cause, hotcache.ErrDamaged) {
				panic(r)
			}
			v.table.Begin() // with no Commit to follow, nobody trusts the table
			v.dropTable()
			err = hotcache.ErrDamaged
		}
	}()
	if !v.used {
		tx.followChown()
		v.used = true
	}
	err = change(tx)
	if failed := v.table.Commit(v.journal); failed != nil {
		return failed
	}
	_ = v.pins.Add(tx.pinned) // see enroll
	return err
}
