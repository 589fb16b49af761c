// Package inflight lets a garbage collector run beside the store's writers.
//
// Between finding or storing an object and recording a reference to it, a
// writer has it in a log that the collector reads before each deletion. So
// neither waits for the other to finish, and no object needs a grace period.
//
// A log is one of the files holds/0, holds/1, … in the store, and counts for as
// long as its writer has it locked. It is part of the store's format version 1:
//
//	log = count:8 ref*      count is little-endian; what follows the last ref is stale
//	ref = digest:32 kind:1  'f' for one object, 't' for a directory and all below it
//
// Two more locks are taken on directories, so that they work on a full disk.
// The collector has the store's root for its whole run; writers that see this
// add to the logs that they take over, since the reference that a finished
// writer has recorded may be in a place that the collector has already read.
// And it has objects/ for each short burst of deletions, which writers wait out.
package inflight

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strconv"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/filelock"
)

// Ref is a reference to an object.
type Ref struct {
	Digest [32]byte
	Tree   bool // the object is a directory, and stands for all below it
}

const (
	// RefSize is the size of an encoded Ref.
	RefSize   = 33
	countSize = 8
)

// Encode returns the stored form of refs.
func Encode(refs []Ref) []byte {
	out := make([]byte, 0, len(refs)*RefSize)
	for _, r := range refs {
		kind := byte('f')
		if r.Tree {
			kind = 't'
		}
		out = append(append(out, r.Digest[:]...), kind)
	}
	return out
}

// Decode returns the whole refs in data.
func Decode(data []byte) []Ref {
	refs := make([]Ref, len(data)/RefSize)
	for i := range refs {
		raw := data[i*RefSize:]
		refs[i] = Ref{[32]byte(raw), raw[RefSize-1] == 't'}
	}
	return refs
}

func logDir(root string) string { return root + "/holds" }

// Log is a writer's side. It is safe for concurrent use.
type Log struct {
	root string

	mu    sync.Mutex
	users int
	file  *os.File // nil until something is held
	burst *os.File
	name  string
	count int64
}

// NewLog returns a log for the store at root. It opens nothing yet.
func NewLog(root string) *Log { return &Log{root: root} }

// Begin counts one more user of the log. The objects in it stay held until every user has
// called End.
func (l *Log) Begin() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.users++
}

// End undoes one Begin.
func (l *Log) End() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.users--; l.users == 0 && l.file != nil {
		filelock.Close(l.file)
		_ = l.burst.Close()
		l.file = nil
	}
}

// Name returns the prefix that keeps a temporary file from being collected for
// as long as the log has users.
func (l *Log) Name() (string, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	err := l.open()
	return l.name + "-", err
}

// Add holds objects. Those that exist when it returns will not be deleted.
func (l *Log) Add(refs ...Ref) error {
	if len(refs) == 0 {
		return nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.open(); err != nil {
		return err
	}
	if err := filelock.Share(l.burst); err != nil {
		return err
	}
	defer filelock.Unlock(l.burst)
	if _, err := l.file.WriteAt(Encode(refs), countSize+l.count*RefSize); err != nil {
		return err
	}
	if err := writeCount(l.file, l.count+int64(len(refs))); err != nil {
		return err
	}
	l.count += int64(len(refs))
	return nil
}

// open takes the first log that nobody has.
func (l *Log) open() (err error) {
	if l.file != nil {
		return nil
	}
	var f *os.File
	for n := 0; f == nil; n++ {
		l.name = strconv.Itoa(n)
		path := logDir(l.root) + "/" + l.name
		if f, err = tryLock(path, os.O_RDWR|os.O_CREATE, unix.LOCK_EX); errors.Is(err, fs.ErrNotExist) {
			_ = os.MkdirAll(logDir(l.root), 0o700)
			_ = os.Mkdir(l.root+"/objects", 0o700)
			f, err = tryLock(path, os.O_RDWR|os.O_CREATE, unix.LOCK_EX)
		}
		if err != nil {
			return fmt.Errorf("write to the store %s: %w", l.root, err)
		}
	}
	noCollector, err := tryLock(l.root, os.O_RDONLY, unix.LOCK_SH)
	if noCollector != nil {
		l.count, err = 0, writeCount(f, 0)
		filelock.Close(noCollector)
	} else if err == nil {
		l.count, err = readCount(f)
	}
	if err == nil {
		l.burst, err = filelock.Prepare(l.root+"/objects", os.O_RDONLY)
	}
	if err != nil {
		filelock.Close(f)
		return err
	}
	l.file = f
	return nil
}

// tryLock returns no file and no error if another has the lock.
func tryLock(path string, flags, how int) (*os.File, error) {
	f, err := filelock.Open(path, flags, how|unix.LOCK_NB)
	if errors.Is(err, unix.EWOULDBLOCK) {
		return nil, nil
	}
	return f, err
}

func readCount(f *os.File) (int64, error) {
	var raw [countSize]byte
	info, err := f.Stat()
	if err != nil || info.Size() < countSize {
		return 0, err
	}
	_, err = f.ReadAt(raw[:], 0)
	// A power cut may have kept the count and lost the refs.
	return int64(min(binary.LittleEndian.Uint64(raw[:]), uint64((info.Size()-countSize)/RefSize))), err
}

func writeCount(f *os.File, count int64) error {
	_, err := f.WriteAt(binary.LittleEndian.AppendUint64(nil, uint64(count)), 0)
	return err
}
