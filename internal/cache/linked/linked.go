// Package linked holds entries whose large outputs are not in the store yet.
//
// Copying a program takes as long as a tenth of the edit that made it, and the next edit
// makes the copy useless. So the home gets a hard link of the checkout's file, which costs
// no time or space and outlasts a clean. The file is checked and stored when it is wanted.
// Incremental state is held in the same way, and is read from its links.
//
// Below the index, linked/KEY/OWNER holds the file record, in JSON, and a link for each
// of its Files, named by its position. A checkout has one such directory for a key.
package linked

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/vfs/portable"
)

const formatVersion = 1

// Kind says what a Record is for, and so when it is stored.
type Kind string

// The kinds.
const (
	Built  Kind = "built"  // a unit's first program, which the daemon stores soon
	Edited Kind = "edited" // a later one, which waits until it is wanted or replaced
	Seed   Kind = "seed"   // incremental state, which waits until its checkout has dropped it
	// Stored is what is left of a program until its checkout has dropped it. Removing the link
	// sooner would move the file's ctime, and make a tar that is reading it fail.
	Stored Kind = "stored"
)

// Record is an entry, and what it takes to store its linked outputs.
type Record struct {
	Version int    `json:"version"`
	Kind    Kind   `json:"kind"`
	Entry   []byte `json:"entry"` // as in the store, but for the digests of Files
	Files   []File `json:"files"`

	// Names are those that a program was delivered with. If a true one is still in it once
	// that is undone, the entry gets the condition IfBaked. With Mapped it also does if a
	// fixed name stands for a mere part of a file's name. An Opaque one was not delivered.
	Names   portable.Names  `json:"names,omitzero"`
	IfBaked entry.Condition `json:"if_baked,omitzero"`
	Mapped  bool            `json:"mapped,omitempty"`
	Opaque  bool            `json:"opaque,omitempty"`

	dir string
}

// File is a linked output. Its checkout can still change it, which Mtime shows. Since a
// program may be patched with its time kept, it also has a Checksum.
type File struct {
	Output   int    `json:"output"` // its position in the entry
	Mtime    int64  `json:"mtime"`
	Checksum uint32 `json:"checksum,omitempty"`
}

// Set is the linked entries of one home.
type Set struct{ home string }

// In returns those of the home in dir.
func In(dir string) Set { return Set{dir} }

func (s Set) dir() string { return entry.Dir(s.home) + "/linked" }

func (s Set) keyDir(key entry.Key) string { return s.dir() + "/" + cas.Digest(key).String() }

func (s Set) ownDir(key entry.Key, owner string) string {
	return s.keyDir(key) + "/" + cas.Sum([]byte(owner)).String()[:16]
}

// Draft is a record that is being made.
type Draft struct {
	dir   string
	links int
}

const draftPrefix = "draft-"

// Begin starts a record with a link of file. It fails if that is on another file system.
func (s Set) Begin(file string) (*Draft, error) {
	d := &Draft{dir: s.dir() + "/" + draftPrefix + rand.Text()}
	err := os.MkdirAll(d.dir, 0o700)
	if err == nil {
		err = d.Link(file)
	}
	if err != nil {
		d.Discard()
		return nil, err
	}
	return d, nil
}

// Link adds the next of the record's Files.
func (d *Draft) Link(file string) error {
	d.links++
	return unix.Link(file, d.dir+"/"+strconv.Itoa(d.links-1))
}

// Discard removes a draft, unless it has been put in place.
func (d *Draft) Discard() { _ = os.RemoveAll(d.dir) }

// Put makes a draft the record of the checkout at owner, in place of its earlier one.
func (s Set) Put(d *Draft, key entry.Key, owner string, r Record) error {
	r.Version = formatVersion
	text, err := json.Marshal(r)
	if err == nil {
		err = os.WriteFile(d.dir+"/record", text, 0o600)
	}
	if err != nil {
		return err
	}
	s.Drop(key, owner)
	if err := os.MkdirAll(s.keyDir(key), 0o700); err != nil {
		return err
	}
	return os.Rename(d.dir, s.ownDir(key, owner))
}

// Drop removes the record of the checkout at owner, if it has one.
func (s Set) Drop(key entry.Key, owner string) { (&Record{dir: s.ownDir(key, owner)}).Remove() }

// Find returns the records of a key that are not stored yet.
func (s Set) Find(key entry.Key) []*Record {
	return slices.DeleteFunc(read(s.keyDir(key)), func(r *Record) bool { return r.Kind == Stored })
}

func read(keyDir string) (records []*Record) {
	owners, _ := os.ReadDir(keyDir)
	for _, owner := range owners {
		r := &Record{dir: keyDir + "/" + owner.Name()}
		text, _ := os.ReadFile(r.dir + "/record")
		if json.Unmarshal(text, r) != nil {
			r.Remove()
		} else if r.Version == formatVersion {
			records = append(records, r)
		}
	}
	return records
}

// Remove deletes the record and its links.
func (r *Record) Remove() {
	if os.RemoveAll(r.dir) == nil {
		_ = unix.Rmdir(filepath.Dir(r.dir)) // unless another checkout has one
	}
}

// ErrChanged reports that a linked file is no longer what its command wrote.
var ErrChanged = errors.New("the linked file has changed")

// Open opens the record's i-th file, which was linked with that size.
func (r *Record) Open(i int, size int64) (*os.File, error) {
	f, err := os.OpenFile(r.dir+"/"+strconv.Itoa(i), os.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	if info, err := f.Stat(); err != nil || info.Size() != size || info.ModTime().UnixNano() != r.Files[i].Mtime {
		return nil, errors.Join(ErrChanged, f.Close())
	}
	return f, nil
}

// orphaned reports whether most of the record's bytes have no other name left.
func (r *Record) orphaned() bool {
	var balance int64
	for i := range r.Files {
		var st unix.Stat_t
		if unix.Lstat(r.dir+"/"+strconv.Itoa(i), &st) != nil {
			return true
		} else if st.Nlink == 1 {
			balance += 2 * st.Size
		}
		balance -= st.Size
	}
	return balance >= 0
}

// removeIfAbandoned deletes the draft of a process that was killed.
func removeIfAbandoned(dir string, e fs.DirEntry) {
	if info, err := e.Info(); err == nil && time.Since(info.ModTime()) > time.Hour {
		_ = os.RemoveAll(dir)
	}
}

// StandIn returns what a run's record has in place of the digest of a linked program.
func StandIn(checksum uint32, size int64) cas.Digest { return cas.Sum(fmt.Append(nil, checksum, size)) }
