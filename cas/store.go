// Package cas is the content-addressed store that all of a user's projects
// share.
//
// Layout, format version 1:
//
//	VERSION            the format version, in decimal
//	objects/ab/cdef…   one file an object, named by its BLAKE3 digest
//	tmp/a/…            objects being written
//	holds/, pins/, whole/, homes/, usage
//	                   what garbage collection goes by
//
// An object has its name, and is marked as verified, only once its bytes are on disk, and
// never changes afterwards. Any number of processes may write at once: they
// race to rename identical bytes. Objects are always copies, so no path outside
// the store shares an inode with one.
//
// That mark is the mode ObjectMode and the modification time VerifiedTime. A write or
// truncation moves that time, so one stat call finds most damage. An object
// without it is hashed before it is trusted.
package cas

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/atomicfile"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/fileio"
	"github.com/vrift/vrift/internal/store/inflight"
	"github.com/vrift/vrift/internal/store/usage"
)

const (
	formatVersion = 1

	// ObjectMode lets any object be executed: modes belong to paths, and the
	// store's own directories keep other users out.
	ObjectMode = 0o555
	// VerifiedTime is every intact object's modification time, in Unix seconds.
	VerifiedTime = 315597662
	// unflushedTime is that of an object that may not be on disk yet.
	unflushedTime = VerifiedTime + 2
)

// ErrDamaged marks an object that is missing or does not match its name.
var ErrDamaged = errors.New("missing or damaged")

// Store is an open content-addressed store. It is safe for concurrent use.
type Store struct {
	root    string
	held    *inflight.Log
	release func()
	noClone atomic.Bool // the file system has no reflinks
}

// Open opens the store at root, and creates it if there is none. It begins a
// Hold that lasts until Release, or until the process ends.
func Open(root string) (*Store, error) {
	s := &Store{root: root, held: inflight.NewLog(root)}
	s.release = sync.OnceFunc(s.Hold())
	marker := filepath.Join(root, "VERSION")
	text, err := os.ReadFile(marker)
	if errors.Is(err, fs.ErrNotExist) {
		if err := os.MkdirAll(s.objectDir(), 0o700); err != nil {
			return nil, err
		}
		usage.Reset(root, usage.Estimate{Collected: time.Now()})
		return s, atomicfile.WriteFile(marker, fmt.Appendln(nil, formatVersion), 0o600)
	}
	if err != nil {
		return nil, err
	}
	version, err := strconv.Atoi(strings.TrimSpace(string(text)))
	if err != nil || version < 1 {
		return nil, errcode.New(errcode.Damaged,
			"%s holds no format version; delete that file if the directory is a vrift store, or set VRIFT_CAS_ROOT to another", marker)
	}
	if version > formatVersion {
		return nil, errcode.Newer("the store "+root, version, formatVersion)
	}
	return s, nil
}

// Root returns the store's directory.
func (s *Store) Root() string { return s.root }

func (s *Store) objectDir() string { return s.root + "/objects" }
func (s *Store) tempDir() string   { return s.root + "/tmp" }

// Path returns where the object d lives, whether or not it exists.
func (s *Store) Path(d Digest) string {
	name := d.String()
	return s.objectDir() + "/" + name[:2] + "/" + name[2:]
}

// Has reports whether the object d is present and intact. It costs one stat
// call, unless the object is unverified: then it hashes it, and marks it
// if the bytes are right, as they are in a copied store.
func (s *Store) Has(d Digest, size int64) bool {
	path := s.Path(d)
	var st unix.Stat_t
	if unix.Lstat(path, &st) != nil || st.Size != size || st.Mode&unix.S_IFMT != unix.S_IFREG {
		return false
	}
	if st.Mtim == (unix.Timespec{Sec: VerifiedTime}) && st.Mode&0o7777 == ObjectMode {
		return true
	}
	if st.Mtim == (unix.Timespec{Sec: unflushedTime}) && s.flush([]string{path, filepath.Dir(path), s.objectDir()}) != nil {
		return false
	}
	return s.Verify(d) == nil && markVerified(path) == nil
}

// Verify hashes the object d and compares the result with its name.
func (s *Store) Verify(d Digest) error {
	if s.CopyTo(io.Discard, d) != nil {
		return s.damaged(d)
	}
	return nil
}

// Open opens the object d for reading, after the check that Has makes.
func (s *Store) Open(d Digest, size int64) (*os.File, error) {
	if !s.Has(d, size) {
		return nil, s.damaged(d)
	}
	return os.Open(s.Path(d))
}

// CopyTo writes the object d to w, and checks on the way that it matches its
// name. After an error, what w received is worthless.
func (s *Store) CopyTo(w io.Writer, d Digest) error {
	f, err := fileio.Open(unix.AT_FDCWD, s.Path(d), unix.O_RDONLY, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return s.damaged(d)
	}
	if err != nil {
		return &fs.PathError{Op: "open", Path: s.Path(d), Err: err}
	}
	defer f.Close()
	if s.clone(w, f) {
		w = io.Discard
	}
	got, _, err := copyAndSum(w, f)
	if err == nil && got != d {
		return s.damaged(d)
	}
	return err
}

// ReadAll returns the bytes of the object d, checked against its name.
func (s *Store) ReadAll(d Digest) ([]byte, error) {
	data, err := os.ReadFile(s.Path(d))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	if err != nil || Sum(data) != d {
		return nil, s.damaged(d)
	}
	return data, nil
}

// Put stores data durably.
func (s *Store) Put(data []byte) (Digest, error) {
	b := s.NewBatch()
	defer b.Discard()
	d, err := b.Add(data)
	if err != nil {
		return d, err
	}
	return d, b.Commit()
}

// Walk calls visit for every object, in the order of their digests.
func (s *Store) Walk(visit func(d Digest, size int64) error) error {
	return filepath.WalkDir(s.objectDir(), func(path string, e fs.DirEntry, err error) error {
		var info fs.FileInfo
		if err == nil {
			var d Digest
			if e.IsDir() || d.UnmarshalText([]byte(filepath.Base(filepath.Dir(path))+e.Name())) != nil {
				return nil
			}
			if info, err = e.Info(); err == nil {
				return visit(d, info.Size())
			}
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		return err
	})
}

func (s *Store) damaged(d Digest) error {
	return errcode.New(errcode.Damaged, "the stored object %s is %w", s.Path(d), ErrDamaged)
}

func markVerified(path string) error {
	return errors.Join(os.Chmod(path, ObjectMode), os.Chtimes(path, time.Time{}, time.Unix(VerifiedTime, 0)))
}
