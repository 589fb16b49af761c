// Package inventory finds out what a store holds, and who refers to it. Garbage
// collection, checking and statistics all start from there.
package inventory

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"os"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/store/inflight"
	"github.com/vrift/vrift/internal/store/tree"
)

// Tally counts objects.
type Tally struct {
	Objects int64 `json:"objects"`
	Bytes   int64 `json:"bytes"`
}

// Add counts one more.
func (t *Tally) Add(size int64) { t.Objects, t.Bytes = t.Objects+1, t.Bytes+size }

// Object is a file in the store. Its 48 bytes are most of what an inventory costs.
type Object struct {
	Digest cas.Digest
	Size   int64

	marked, entered uint32 // the last round in which it was marked, and walked as a directory
}

// Objects is a list of a store at one time, on which objects can be marked.
type Objects struct {
	Total  Tally
	Marked Tally
	// Unreadable holds the directories that Mark found missing or damaged.
	Unreadable map[cas.Digest]bool

	store  *cas.Store
	shards [256][]Object // each in the order of digests
	round  uint32
	later  map[cas.Digest]bool // entered directories that are newer than the list
}

// List reads the names and sizes of a store's objects.
func List(store *cas.Store) (*Objects, error) {
	all := &Objects{store: store}
	var g errgroup.Group
	g.SetLimit(max(runtime.GOMAXPROCS(0), 4))
	for i := range all.shards {
		g.Go(func() (err error) {
			all.shards[i], err = listShard(store, fmt.Sprintf("%02x", i))
			return err
		})
	}
	err := g.Wait()
	for o := range all.All() {
		all.Total.Add(o.Size)
	}
	all.Unmark()
	return all, err
}

func listShard(store *cas.Store, prefix string) ([]Object, error) {
	dir, err := os.Open(store.Root() + "/objects/" + prefix)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	defer dir.Close()
	names, err := dir.Readdirnames(0)
	shard, fd := make([]Object, 0, len(names)), int(dir.Fd())
	for _, name := range names {
		var d cas.Digest
		var st unix.Stat_t
		if d.UnmarshalText([]byte(prefix+name)) == nil && unix.Fstatat(fd, name, &st, unix.AT_SYMLINK_NOFOLLOW) == nil {
			shard = append(shard, Object{Digest: d, Size: st.Size})
		}
	}
	slices.SortFunc(shard, func(a, b Object) int { return bytes.Compare(a.Digest[:], b.Digest[:]) })
	return shard, err
}

// All yields every object, in the order of digests.
func (all *Objects) All() iter.Seq[*Object] {
	return func(yield func(*Object) bool) {
		for _, shard := range all.shards {
			for i := range shard {
				if !yield(&shard[i]) {
					return
				}
			}
		}
	}
}

// Find returns nil if the object is not listed.
func (all *Objects) Find(d cas.Digest) *Object {
	shard := all.shards[d[0]]
	i, found := slices.BinarySearchFunc(shard, d, func(o Object, d cas.Digest) int { return bytes.Compare(o.Digest[:], d[:]) })
	if !found {
		return nil
	}
	return &shard[i]
}

// Unmark takes all marks off.
func (all *Objects) Unmark() {
	all.round++
	all.Marked, all.later, all.Unreadable = Tally{}, map[cas.Digest]bool{}, map[cas.Digest]bool{}
}

// IsMarked reports whether o is marked.
func (all *Objects) IsMarked(o *Object) bool { return o.marked == all.round }

// WasMarked reports whether o has ever been marked.
func (all *Objects) WasMarked(o *Object) bool { return o.marked != 0 }

// IsEntered reports whether d was marked as a directory, with all below it.
func (all *Objects) IsEntered(d cas.Digest) bool {
	o := all.Find(d)
	return o != nil && o.entered == all.round || all.later[d]
}

// Mark marks what refs refer to. It fails if a directory may be intact and yet
// cannot be read, since what is below it is then unknown.
func (all *Objects) Mark(refs ...inflight.Ref) error {
	var pending []cas.Digest
	mark := func(d cas.Digest, isTree bool) {
		if o := all.Find(d); o != nil && o.marked != all.round {
			o.marked = all.round
			all.Marked.Add(o.Size)
		}
		if isTree {
			pending = append(pending, d)
		}
	}
	for _, ref := range refs {
		mark(ref.Digest, ref.Tree)
	}
	for len(pending) > 0 {
		d := pending[len(pending)-1]
		if pending = pending[:len(pending)-1]; all.IsEntered(d) {
			continue
		}
		entries, err := tree.Read(all.store, d)
		if errcode.Of(err) == errcode.Damaged {
			all.Unreadable[d] = true
			continue
		} else if err != nil {
			return err
		}
		if o := all.Find(d); o != nil {
			o.entered = all.round
		} else {
			all.later[d] = true
		}
		for _, e := range entries {
			if !e.IsSymlink() {
				mark(e.Digest, e.IsDir())
			}
		}
	}
	return nil
}
