// Package hotcache keeps hot_cache.bin, the manifest's live image, which every
// process of a run maps and reads without a system call or a lock.
//
// format.h gives the layout and reader.h the readers' side. This is the
// writers' side. Writers take turns under the volume's lock. Methods that meet
// a record which fails its checksum panic with ErrDamaged, for the volume to
// recover from by building a new file.
package hotcache

/*
#cgo noescape vr_record_sum
#cgo nocallback vr_record_sum
#cgo noescape vr_hot_unchanged
#cgo nocallback vr_hot_unchanged
#include "reader.h"
*/
import "C"

import (
	"embed"
	"errors"
	"fmt"
	"os"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/manifest"
)

// Headers are the C headers that other packages include. Embedding them makes
// Go's build cache, which does not follow #include, rebuild those packages.
//
//go:embed *.h
var Headers embed.FS

// The two inodes that every tree has.
const (
	RootVirtual manifest.ID = C.VR_ROOT_VIRTUAL
	RootBound   manifest.ID = C.VR_ROOT_BOUND
)

const minCapacity = 512

// The flags mean the same on both sides.
var _ = [1]struct{}{}[C.VR_SHADOWED^manifest.Shadowed|(C.VR_UNLOADED^manifest.Unloaded)|
	(C.VR_BINDING_PARENT^manifest.BindingParent)|(C.VR_HASHED^manifest.Hashed)]

// ErrDamaged means that the file must be rebuilt.
var ErrDamaged = errors.New("the hot cache is damaged")

// Origin identifies the boot and the directory that a file was made for. Its
// pages are never flushed and it holds inode numbers, so it is worthless after
// a restart of the machine or in a copy of the workspace.
type Origin [2]uint64

// Table is a mapped hot cache.
type Table struct {
	path string
	mapping

	writing bool
	touched map[manifest.ID]struct{}
	links   []manifest.Link
}

type mapping struct {
	file     *os.File
	data     []byte
	hot      C.struct_vr_hot
	header   *C.struct_vr_hot_header
	books    *C.struct_vr_hot_books
	buckets  []C.struct_vr_bucket
	inodes   []C.struct_vr_inode
	dentries []C.struct_vr_dentry
	heap     []byte
}

// Open maps the file at path. Ask Sound before using it.
func Open(path string) (*Table, error) {
	f, err := os.OpenFile(path, os.O_RDWR|unix.O_NOFOLLOW, 0)
	if err != nil {
		return nil, err
	}
	t := &Table{path: path, touched: map[manifest.ID]struct{}{}}
	if err := t.attach(f); err != nil {
		return nil, errors.Join(err, t.close())
	}
	return t, nil
}

// Close unmaps the file.
func (t *Table) Close() error { return t.close() }

func (m *mapping) close() (err error) {
	if m.data != nil {
		err = unix.Munmap(m.data)
	}
	err = errors.Join(err, m.file.Close())
	*m = mapping{}
	return err
}

func (m *mapping) attach(f *os.File) error {
	m.file = f
	info, err := f.Stat()
	if err != nil || info.Size() < C.VR_HOT_HEADER_SIZE {
		return errors.Join(ErrDamaged, err)
	}
	if m.data, err = unix.Mmap(int(f.Fd()), 0, int(info.Size()), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED); err != nil {
		return &os.PathError{Op: "mmap", Path: f.Name(), Err: err}
	}
	var hot C.struct_vr_hot
	if !C.vr_hot_attach(&hot, unsafe.Pointer(&m.data[0]), C.size_t(len(m.data))) {
		return ErrDamaged
	}
	capacity := C.size_t(hot.capacity)
	m.hot = hot
	m.header = (*C.struct_vr_hot_header)(unsafe.Pointer(&m.data[0]))
	m.books = &m.header.books
	m.buckets = unsafe.Slice((*C.struct_vr_bucket)(unsafe.Pointer(&m.data[C.VR_HOT_HEADER_SIZE])), 2*capacity)
	m.inodes = unsafe.Slice((*C.struct_vr_inode)(unsafe.Pointer(&m.data[C.vr_inodes_at(capacity)])), capacity)
	m.dentries = unsafe.Slice((*C.struct_vr_dentry)(unsafe.Pointer(&m.data[C.vr_dentries_at(capacity)])), capacity)
	m.heap = m.data[C.vr_heap_at(capacity):]
	return nil
}

// newMapping makes an empty file beside path, in the middle of a write.
func newMapping(path string, slots, text int) (m mapping, err error) {
	capacity := minCapacity
	for capacity < slots {
		capacity *= 2
	}
	shape := C.struct_vr_hot_shape{
		magic: C.VR_HOT_MAGIC, version: C.VR_HOT_VERSION,
		capacity: C.uint32_t(capacity), heap_size: C.uint64_t(max(text, 32*capacity)),
	}
	if capacity > C.VR_HOT_MAX_CAPACITY || shape.heap_size >= 1<<32 {
		return m, fmt.Errorf("a virtual tree holds at most %d entries and 4 GB of names: %w", C.VR_HOT_MAX_CAPACITY, unix.ENOSPC)
	}
	shape.sum = sum(&shape, 0)
	f, err := os.OpenFile(path+".new", os.O_RDWR|os.O_CREATE|os.O_TRUNC|unix.O_NOFOLLOW, 0o600)
	if err != nil {
		return m, err
	}
	// Reserving the blocks turns a full disk into an error here, and not into
	// a SIGBUS at some later store.
	size := int64(C.vr_heap_at(C.size_t(capacity))) + int64(shape.heap_size)
	if err = unix.Fallocate(int(f.Fd()), 0, 0, size); errors.Is(err, unix.EOPNOTSUPP) {
		err = f.Truncate(size)
	}
	if err == nil {
		header := C.struct_vr_hot_header{shape: shape, sequence: 1}
		_, err = f.WriteAt(unsafe.Slice((*byte)(unsafe.Pointer(&header)), unsafe.Sizeof(header)), 0)
	}
	if m.file = f; err == nil {
		err = m.attach(f)
	}
	if err != nil {
		return m, errors.Join(fmt.Errorf("create %s: %w", path, err), m.close(), os.Remove(f.Name()))
	}
	for b := range m.buckets {
		m.setBucket(C.uint32_t(b), 0)
	}
	m.books.inode_top, m.books.dentry_top = C.VR_ROOT_BOUND+1, 1
	return m, nil
}

// publish gives m the name path, and tells the readers of the file that had that name, even
// a damaged one, to map the new one.
func (m *mapping) publish(path string) error {
	if old, err := os.OpenFile(path, os.O_WRONLY|unix.O_NOFOLLOW, 0); err == nil {
		_, _ = old.WriteAt([]byte{1}, int64(unsafe.Offsetof(m.header.retired)))
		_ = old.Close()
	}
	return os.Rename(m.file.Name(), path)
}

// Intact reports whether the mapping may be touched: the file still has its
// name and its size. A file that has lost its name is retired.
func (t *Table) Intact() bool {
	var st unix.Stat_t
	if unix.Fstat(int(t.file.Fd()), &st) != nil || st.Size != int64(len(t.data)) {
		return false
	}
	if st.Nlink == 0 {
		atomic.StoreUint32((*uint32)(unsafe.Pointer(&t.header.retired)), 1)
	}
	return t.header.retired == 0
}

// Sound reports whether the last writer finished, and the file belongs to this boot and
// this directory.
func (t *Table) Sound(o Origin) bool {
	return t.Sequence()%2 == 0 && t.books.sum == sum(t.books, 0) && t.header.shape.sum == sum(&t.header.shape, 0) && o == t.origin()
}

func (t *Table) origin() Origin { return Origin{uint64(t.books.origin[0]), uint64(t.books.origin[1])} }

// Reader returns the `struct vr_hot` that C readers take. It is valid until
// the next change through t.
func (t *Table) Reader() unsafe.Pointer {
	hot := t.hot
	return unsafe.Pointer(&hot)
}

func (m *mapping) sequence() *atomic.Uint64 {
	return (*atomic.Uint64)(unsafe.Pointer(&m.header.sequence))
}

// Sequence returns the readers' sequence number.
func (t *Table) Sequence() uint64 { return t.sequence().Load() }

// Unchanged reports whether what was read since Sequence returned s holds.
func (t *Table) Unchanged(s uint64) bool {
	hot := t.hot
	return bool(C.vr_hot_unchanged(&hot, C.uint64_t(s)))
}

// Begin makes readers distrust the table until Commit. Methods that change t call it
// themselves; call it before changing the shadow.
func (t *Table) Begin() {
	if !t.writing {
		t.writing = true
		t.sequence().Add(1)
	}
}

// Commit appends what changed since Begin to the journal, and lets readers
// back in. After an error the table is unsound.
func (t *Table) Commit(journal manifest.Journal) error {
	if !t.writing {
		return nil
	}
	c := manifest.Change{Number: t.LastChange() + 1, Links: t.links}
	for id := range t.touched {
		if n := t.Node(id); n.Links > 0 {
			c.Inodes = append(c.Inodes, n.Inode)
		} else {
			c.Inodes = append(c.Inodes, manifest.Inode{ID: id})
		}
	}
	t.writing, t.links, t.touched = false, nil, map[manifest.ID]struct{}{}
	if len(c.Inodes)+len(c.Links) > 0 {
		size, err := journal.Append(t.JournalSize(), c)
		if err != nil {
			return err
		}
		t.books.journal_number, t.books.journal_size = C.uint64_t(c.Number), C.uint64_t(size)
	}
	t.books.sum = sum(t.books, 0)
	t.sequence().Add(1)
	return nil
}

// LastChange returns the number of the last committed change.
func (t *Table) LastChange() uint64 { return uint64(t.books.journal_number) }

// JournalSize returns where the next change is appended.
func (t *Table) JournalSize() int64 { return int64(t.books.journal_size) }

// EmptyJournal notes that the journal is being cut to nothing.
func (t *Table) EmptyJournal() {
	t.Begin()
	t.books.journal_size = 0
}

func sum[T any](record *T, slot C.uint32_t) C.uint64_t {
	return C.vr_record_sum(unsafe.Pointer(record), C.size_t(unsafe.Sizeof(*record)), C.uint64_t(slot))
}
