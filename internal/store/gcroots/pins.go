// Package gcroots keeps, in the store, a record of the objects that each workspace
// refers to. Garbage collection reads a workspace itself when it can, and falls
// back on this when it cannot: the workspace was moved, is on a disk that is not
// plugged in, or is in another container.
//
// A record is two files in the store's pins/, named by the identity of the
// workspace's directory, which a rename keeps and a copy does not:
//
//	KEY        ref*, as in package inflight: all that the workspace may refer to
//	KEY.place  a memo of format version 1: device missing-since path marker [mount]
//
// Writers append a ref after they have made the reference, while they still hold
// the object. The collector replaces the refs with those that are still in use.
package gcroots

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/atomicfile"
	"github.com/vrift/vrift/internal/base/filelock"
	"github.com/vrift/vrift/internal/base/proc"
	"github.com/vrift/vrift/internal/base/wire"
	"github.com/vrift/vrift/internal/store/inflight"
)

const (
	formatVersion = 1
	placeSuffix   = ".place"
)

// Record is one workspace's pins. It need not exist.
type Record struct{ dir, key string }

// Place is where a workspace was last seen.
type Place struct {
	Path    string
	Device  uint64
	Mount   string    // as proc.MountOf describes it; release 0.2 left it out
	Marker  string    // what its .rift held
	Missing time.Time // since when it has been absent from a file system that is there
}

// Is reports whether p, as recorded, already says that the workspace is at now.
func (p Place) Is(now Place) bool {
	return p.Path == now.Path && p.Device == now.Device && p.Missing.IsZero()
}

// Mounted reports whether the nearest directory on the way to p is on the device
// and the mount that the workspace was on.
func (p Place) Mounted() bool {
	if p.Mount != "" && p.Mount != proc.MountOf(p.Path) {
		return false
	}
	for dir := p.Path; ; dir = filepath.Dir(dir) {
		var st unix.Stat_t
		if err := unix.Stat(dir, &st); !errors.Is(err, unix.ENOENT) || dir == filepath.Dir(dir) {
			return err == nil && st.Dev == p.Device
		}
	}
}

// Unplugged returns the paths of the workspaces whose file systems are not there.
func Unplugged(store *cas.Store) (paths []string) {
	records, _ := All(store)
	for _, r := range records {
		if p, _ := r.Place(); p.Path != "" && !p.Mounted() {
			paths = append(paths, p.Path)
		}
	}
	return paths
}

// MarkerAt returns the text of the marker in the directory root, or "".
func MarkerAt(root string) string {
	f, err := os.OpenFile(root+"/.rift", os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return ""
	}
	defer f.Close()
	text, _ := io.ReadAll(io.LimitReader(f, 64))
	return string(text)
}

// Dir returns the directory of a store's records.
func Dir(store *cas.Store) string { return store.Root() + "/pins" }

// For returns the record of the workspace that is at root now, and that place.
func For(store *cas.Store, root string) (Record, Place, error) {
	var st unix.Statx_t
	if err := unix.Statx(unix.AT_FDCWD, root, 0, unix.STATX_INO|unix.STATX_BTIME, &st); err != nil {
		return Record{}, Place{}, &fs.PathError{Op: "stat", Path: root, Err: err}
	}
	place := Place{Path: root, Device: unix.Mkdev(st.Dev_major, st.Dev_minor)}
	// A disk may have another device number each time that it is plugged in.
	key := fmt.Sprintf("%x-%x.%x", st.Ino, st.Btime.Sec, st.Btime.Nsec)
	if st.Mask&unix.STATX_BTIME == 0 {
		key = fmt.Sprintf("%x-%x", st.Ino, place.Device)
	}
	return Record{Dir(store), key}, place, nil
}

// All returns a store's records.
func All(store *cas.Store) (records []Record, err error) {
	entries, err := os.ReadDir(Dir(store))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	for _, e := range entries {
		if e.Name()[0] != '.' {
			records = append(records, Record{Dir(store), strings.TrimSuffix(e.Name(), placeSuffix)})
		}
	}
	return slices.Compact(records), err
}

func (r Record) file() string { return r.dir + "/" + r.key }

// PrivateName is the store's directory that holds each workspace's private one.
const PrivateName = "private"

// Private returns the workspace's directory in the store, which lasts as long as
// the record. See package private.
func (r Record) Private() string { return filepath.Join(filepath.Dir(r.dir), PrivateName, r.key) }

// Place returns the zero value if none is on record.
func (r Record) Place() (Place, error) {
	body, err := atomicfile.ReadMemo(r.file()+placeSuffix, formatVersion)
	if body == nil {
		return Place{}, err
	}
	in := wire.NewReader(body)
	device, missing := in.Uint(), in.Int()
	p := Place{Path: in.String(), Marker: in.String(), Mount: in.String(), Device: device}
	if missing != 0 {
		p.Missing = time.Unix(missing, 0)
	}
	return p, nil
}

// SetPlace records where the workspace is, or was.
func (r Record) SetPlace(p Place) error {
	if p.Marker == "" && p.Missing.IsZero() {
		p.Marker, p.Mount = MarkerAt(p.Path), proc.MountOf(p.Path)
	}
	var missing int64
	if !p.Missing.IsZero() {
		missing = p.Missing.Unix()
	}
	_ = os.Mkdir(r.dir, 0o700)
	body := binary.AppendVarint(binary.AppendUvarint(nil, p.Device), missing)
	for _, text := range []string{p.Path, p.Marker, p.Mount} {
		body = wire.AppendString(body, text)
	}
	return atomicfile.WriteMemo(r.file()+placeSuffix, formatVersion, body)
}

// locked runs change alone, among all the records.
func (r Record) locked(change func() error) error {
	dir, err := filelock.Open(r.dir, os.O_RDONLY, unix.LOCK_EX)
	if errors.Is(err, fs.ErrNotExist) {
		_ = os.Mkdir(r.dir, 0o700)
		dir, err = filelock.Open(r.dir, os.O_RDONLY, unix.LOCK_EX)
	}
	if err != nil {
		return err
	}
	defer filelock.Close(dir)
	return change()
}

// Add pins more objects.
func (r Record) Add(refs []inflight.Ref) error {
	if len(refs) == 0 || r.key == "" {
		return nil
	}
	return r.locked(func() error {
		f, err := os.OpenFile(r.file(), os.O_WRONLY|os.O_CREATE, 0o600)
		if err != nil {
			return err
		}
		end, err := f.Seek(0, io.SeekEnd)
		if err == nil {
			_, err = f.WriteAt(inflight.Encode(refs), whole(end))
		}
		return errors.Join(err, f.Close())
	})
}

// whole leaves out a ref that a full disk has cut short.
func whole(size int64) int64 { return size - size%inflight.RefSize }

// Size returns how far the record has grown, for Replace and Remove.
func (r Record) Size() int64 {
	info, err := os.Stat(r.file())
	if err != nil {
		return 0
	}
	return whole(info.Size())
}

// Refs returns what is pinned.
func (r Record) Refs() ([]inflight.Ref, error) {
	data, err := r.readFrom(0)
	return inflight.Decode(data), err
}

func (r Record) readFrom(offset int64) ([]byte, error) {
	f, err := os.Open(r.file())
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.NewSectionReader(f, offset, math.MaxInt64))
}

// Replace puts refs in the place of all that was pinned when the record had the
// given size. Only the collector may call it.
func (r Record) Replace(size int64, refs []inflight.Ref) error {
	data := inflight.Encode(refs)
	if old, err := r.readFrom(0); err != nil || slices.Equal(old, data) {
		return err
	}
	_ = os.Mkdir(r.dir, 0o700)
	f, err := os.OpenFile(r.dir+"/.new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	defer f.Close()
	if _, err := f.Write(data); err != nil {
		return err
	}
	if err := f.Sync(); err != nil {
		return err
	}
	return r.locked(func() error {
		later, err := r.readFrom(size)
		if err == nil {
			_, err = f.Write(later)
		}
		if err != nil {
			return err
		}
		return os.Rename(f.Name(), r.file())
	})
}

// Remove deletes the record, unless it has grown beyond size.
func (r Record) Remove(size int64) error {
	return r.locked(func() error {
		if r.Size() > size {
			return nil
		}
		for _, path := range []string{r.Private(), r.file(), r.file() + placeSuffix} {
			if err := os.RemoveAll(path); err != nil {
				return err
			}
		}
		return nil
	})
}

// Pin adds refs to the record of the workspace at root.
func Pin(store *cas.Store, root string, refs ...inflight.Ref) error {
	r, _, err := For(store, root)
	if err != nil {
		return err
	}
	return r.Add(refs)
}

// Seen notes that a workspace has arrived at root.
func Seen(store *cas.Store, root string) error {
	r, place, err := For(store, root)
	if err != nil {
		return err
	}
	return r.SetPlace(place)
}

// Drop deletes the record of the workspace at root, which is about to be deleted.
func Drop(store *cas.Store, root string) error {
	r, _, err := For(store, root)
	if err != nil {
		return err
	}
	return r.Remove(math.MaxInt64)
}
