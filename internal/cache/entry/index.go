package entry

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/atomicfile"
	"github.com/vrift/vrift/internal/base/errcode"
)

// The index directory, format version 1:
//
//	VERSION         the format version, in decimal
//	keys/ab/cdef…   one file a key: owner:8 slot…
//	slot            digest:32 used:8; free if the digest is zero
//
// Numbers are little-endian. The owner is the process that last began to record
// under the key; used is in Unix nanoseconds. Slots are overwritten in place,
// without locks or flushes: a torn slot names no object, and so is a miss.
const (
	indexVersion = 1
	headerSize   = 8
	slotSize     = 40

	// MaxEntries is the number of entries that share a key. The one that was
	// used longest ago makes room for a new one.
	MaxEntries = 32
)

// Index leads from keys to entries. Any number of processes may share it.
type Index struct{ dir string }

// Dir returns where the process cache lives in a user's home.
func Dir(home string) string { return filepath.Join(home, "proccache") }

// OpenIndex opens the index in dir, and creates it if there is none.
func OpenIndex(dir string) (*Index, error) {
	marker := filepath.Join(dir, "VERSION")
	text, _ := os.ReadFile(marker)
	version, _ := strconv.Atoi(strings.TrimSpace(string(text)))
	if version > indexVersion {
		return nil, errcode.Newer("the process cache "+dir, version, indexVersion)
	}
	if version < indexVersion {
		if err := os.MkdirAll(filepath.Join(dir, "keys"), 0o700); err != nil {
			return nil, err
		}
		if err := atomicfile.WriteFile(marker, fmt.Appendln(nil, indexVersion), 0o600); err != nil {
			return nil, err
		}
	}
	return &Index{dir}, nil
}

// KeyFile is the open file of one key.
type KeyFile struct{ fd int }

// Slot is a place in a key file.
type Slot struct {
	Entry    cas.Digest
	Used     int64
	position int
}

func (x *Index) path(k Key) string {
	name := cas.Digest(k).String()
	return x.dir + "/keys/" + name[:2] + "/" + name[2:]
}

// KeyFile opens the file of a key, and creates it if there is none.
func (x *Index) KeyFile(k Key) (*KeyFile, error) {
	path := x.path(k)
	const flags = unix.O_RDWR | unix.O_CREAT | unix.O_CLOEXEC
	fd, err := unix.Open(path, flags, 0o600)
	if errors.Is(err, unix.ENOENT) && os.MkdirAll(filepath.Dir(path), 0o700) == nil {
		fd, err = unix.Open(path, flags, 0o600)
	}
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	return &KeyFile{fd}, nil
}

// Close closes the file, and gives up any claim.
func (s *KeyFile) Close() { _ = unix.Close(s.fd) }

// Slots returns the key's entries, the most recently used first.
func (s *KeyFile) Slots() []Slot {
	var buf [MaxEntries * slotSize]byte
	n, _ := unix.Pread(s.fd, buf[:], headerSize)
	slots := make([]Slot, max(n, 0)/slotSize)
	for i := range slots {
		raw := buf[i*slotSize:]
		slots[i] = Slot{cas.Digest(raw), int64(binary.LittleEndian.Uint64(raw[32:])), i}
	}
	slots = slices.DeleteFunc(slots, func(s Slot) bool { return s.Entry.IsZero() })
	slices.SortFunc(slots, func(a, b Slot) int { return cmp.Compare(b.Used, a.Used) })
	return slots
}

// Use records that the slot's entry was used now.
func (s *KeyFile) Use(slot Slot) {
	_, _ = unix.Pwrite(s.fd, now(nil), headerSize+int64(slot.position)*slotSize+32)
}

// Add puts an entry in the key file. It takes the place of the entry replaced, if that is
// there.
func (s *KeyFile) Add(entry, replaced cas.Digest) error {
	slots := s.Slots()
	position := 0
	for slices.ContainsFunc(slots, func(s Slot) bool { return s.position == position }) {
		position++
	}
	if i := slices.IndexFunc(slots, func(s Slot) bool { return s.Entry == replaced || s.Entry == entry }); i >= 0 {
		position = slots[i].position
	} else if len(slots) == MaxEntries {
		position = slots[MaxEntries-1].position
	}
	_, err := unix.Pwrite(s.fd, now(entry[:]), headerSize+int64(position)*slotSize)
	return err
}

func now(prefix []byte) []byte {
	return binary.LittleEndian.AppendUint64(prefix, uint64(time.Now().UnixNano()))
}

// Claim announces that process pid is about to produce one variant of the key's result. It
// fails while another KeyFile for the same key holds a claim to that variant. The kernel
// drops the claims of a holder that dies.
func (s *KeyFile) Claim(variant uint32, pid int) bool {
	lock := unix.Flock_t{Type: unix.F_WRLCK, Start: int64(variant), Len: 1}
	if err := unix.FcntlFlock(uintptr(s.fd), unix.F_OFD_SETLK, &lock); errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EACCES) {
		return false
	}
	_, _ = unix.Pwrite(s.fd, binary.LittleEndian.AppendUint64(nil, uint64(pid)), 0)
	return true
}

// Owner returns the process of the latest claim.
func (s *KeyFile) Owner() int {
	var buf [headerSize]byte
	_, _ = unix.Pread(s.fd, buf[:], 0)
	return int(binary.LittleEndian.Uint64(buf[:]))
}
