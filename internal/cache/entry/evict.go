package entry

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
)

// Each visits every key that has a file, with its entries.
func (x *Index) Each(visit func(k Key, slots []Slot)) error {
	return filepath.WalkDir(filepath.Join(x.dir, "keys"), func(path string, e fs.DirEntry, err error) error {
		var k cas.Digest
		if err == nil && e.Type().IsRegular() && k.UnmarshalText([]byte(filepath.Base(filepath.Dir(path))+e.Name())) == nil {
			var s KeyFile
			if s.fd, err = unix.Open(path, unix.O_RDONLY|unix.O_CLOEXEC, 0); err == nil {
				visit(Key(k), s.Slots())
				s.Close()
			}
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		return err
	})
}

// Count returns the number of entries.
func (x *Index) Count() (n int, err error) {
	err = x.Each(func(_ Key, slots []Slot) { n += len(slots) })
	return n, err
}

// Evict forgets one of a key's entries, if it has that. It also removes the
// key's file if that is then empty and unclaimed.
func (x *Index) Evict(k Key, entry cas.Digest) error {
	f, err := os.OpenFile(x.path(k), os.O_RDWR, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer f.Close()
	s := KeyFile{int(f.Fd())}
	for _, slot := range s.Slots() {
		if slot.Entry == entry {
			if _, err := f.WriteAt(make([]byte, slotSize), headerSize+int64(slot.position)*slotSize); err != nil {
				return err
			}
		}
	}
	if unix.FcntlFlock(f.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_WRLCK}) == nil && len(s.Slots()) == 0 {
		return os.Remove(f.Name())
	}
	return nil
}
