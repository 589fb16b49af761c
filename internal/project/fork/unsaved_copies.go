package fork

import (
	"encoding/json"
	"os"
	"path/filepath"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/project/registry"
	"github.com/vrift/vrift/internal/store/tree"
	"github.com/vrift/vrift/internal/vfs/state"
)

// clockSlack is how far the clock that stamps files may lag the precise one.
const clockSlack = 20 * time.Millisecond

// copies looks for a fork's files in the places that outlast it. What cannot
// be read there preserves nothing.
type copies struct {
	root, survivor string
	// began and made are the times between which the fork was filled.
	began, made int64
	published   map[state.Area]*tree.Draft
	kept        map[state.Area]func() *tree.Draft // the survivor's volume, read when needed
}

func newCopies(store *cas.Store, fork registry.Record, survivor string) *copies {
	c := &copies{
		root: fork.Path, survivor: survivor, began: fork.CreatedAt.Add(-clockSlack).UnixNano(),
		published: baseTrees(store, fork.Path), kept: map[state.Area]func() *tree.Draft{},
	}
	if marker, err := os.Lstat(filepath.Join(fork.Path, registry.MarkerName)); err == nil {
		c.made = marker.ModTime().UnixNano()
	}
	for area := range c.published {
		c.kept[area] = sync.OnceValue(func() *tree.Draft {
			top, _ := readArea(store, survivor, area)
			return tree.NewDraft(store, top)
		})
	}
	return c
}

// baseTrees returns the trees of the workspace's base commit, which package
// history notes in base.json. They are empty if it has none.
func baseTrees(store *cas.Store, root string) map[state.Area]*tree.Draft {
	type top struct{ Digest cas.Digest }
	var base struct{ State struct{ Files, Virtual top } }
	text, _ := os.ReadFile(filepath.Join(root, state.Dir, "base.json"))
	_ = json.Unmarshal(text, &base)
	draft := func(t top) *tree.Draft { return tree.NewDraft(store, tree.Entry{Mode: unix.S_IFDIR, Digest: t.Digest}) }
	return map[state.Area]*tree.Draft{state.Bound: draft(base.State.Files), state.Virtual: draft(base.State.Virtual)}
}

// file is a file or link, real or stored. A real one is read only when needed.
type file struct {
	tree.Entry
	digest func() cas.Digest
}

func storedFile(e tree.Entry) file { return file{e, func() cas.Digest { return e.Digest }} }

func realFile(path string) (f file, ctime int64, ok bool) {
	var st unix.Stat_t
	if unix.Lstat(path, &st) != nil {
		return f, 0, false
	}
	f.Entry = tree.Entry{Mode: st.Mode, Size: st.Size, Mtime: st.Mtim.Nano()}
	if f.IsSymlink() {
		f.Target, _ = os.Readlink(path)
	}
	f.digest = sync.OnceValue(func() cas.Digest { return digest(path) })
	return f, st.Ctim.Nano(), true
}

func (f file) equals(other file) bool {
	if f.IsSymlink() {
		return f.Target == other.Target
	}
	return other.IsRegular() && f.Size == other.Size && !f.digest().IsZero() && f.digest() == other.digest()
}

// haveReal is have for the real file at rel. With byTime, one that was not
// touched since the fork was made counts as inherited.
func (c *copies) haveReal(rel string, byTime bool) bool {
	f, ctime, ok := realFile(filepath.Join(c.root, rel))
	if !ok || !f.IsRegular() && !f.IsSymlink() {
		return true // a socket, FIFO or device holds nothing
	}
	return c.have(state.Bound, rel, f, byTime && f.Mtime <= c.began && ctime <= c.made)
}

// have reports whether deleting the file f at rel loses nothing. One that is
// inherited needs no equal: it is enough that the survivor has a file of that
// name which is no older, and so is the original or its successor.
func (c *copies) have(area state.Area, rel string, f file, inherited bool) bool {
	preserves := func(twin file) bool { return inherited && !twin.IsDir() && twin.Mtime >= f.Mtime || f.equals(twin) }
	if area == state.Bound {
		if twin, _, ok := realFile(filepath.Join(c.survivor, rel)); ok && preserves(twin) {
			return true
		}
	}
	if e, ok := c.published[area].Get(rel); ok && f.equals(storedFile(e)) {
		return true
	}
	e, ok := c.kept[area]().Get(rel)
	return ok && preserves(storedFile(e))
}

// digest is zero for a file that cannot be read.
func digest(path string) cas.Digest {
	f, err := os.Open(path)
	if err != nil {
		return cas.Digest{}
	}
	defer f.Close()
	d, _, err := cas.SumFile(f)
	if err != nil {
		return cas.Digest{}
	}
	return d
}
