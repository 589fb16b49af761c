// This file keeps a workspace's virtual tree right when the workspace
// turns up at another path, or with another store.

package relocate

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/atomicfile"
	"github.com/vrift/vrift/internal/base/filelock"
	"github.com/vrift/vrift/internal/store/tree"
	"github.com/vrift/vrift/internal/vfs/state"
)

// A workspace names the store that its volume refers to in a memofile:
//
//	inode:mtime path
//
// The numbers are those of the store's VERSION file, and tell a new store from
// an old one that had the same path.
const formatVersion = 1

func labelFile(root string) string { return filepath.Join(root, state.Dir, "store") }

func labelOf(store *cas.Store) (string, error) {
	var st syscall.Stat_t
	err := syscall.Stat(filepath.Join(store.Root(), "VERSION"), &st)
	return fmt.Sprintf("%d:%d %s", st.Ino, st.Mtim.Nano(), store.Root()), err
}

// Label records that all which the volume at root refers to is in store.
func Label(root string, store *cas.Store) error {
	label, err := labelOf(store)
	if err != nil {
		return err
	}
	return atomicfile.WriteMemo(labelFile(root), formatVersion, []byte(label))
}

// StoreOf returns the path of the store that the workspace at root last used, or "".
func StoreOf(root string) string {
	label, _ := atomicfile.ReadMemo(labelFile(root), formatVersion)
	_, path, _ := strings.Cut(string(label), " ")
	return path
}

// UseStore makes sure that store has the virtual files of the workspace at
// root, by copying them from the store that it last used. If they are nowhere
// to be found it sets the volume aside, and returns a notice for the user.
func UseStore(root string, store *cas.Store) (notice string, err error) {
	want, err := labelOf(store)
	if err != nil {
		return "", err
	}
	if have, err := atomicfile.ReadMemo(labelFile(root), formatVersion); err != nil || string(have) == want {
		return "", err
	}
	lock, err := filelock.Open(filepath.Join(store.Root(), "VERSION"), os.O_RDONLY, syscall.LOCK_EX)
	if err != nil {
		return "", err
	}
	defer filelock.Close(lock)
	have, err := atomicfile.ReadMemo(labelFile(root), formatVersion)
	if err != nil || string(have) == want {
		return "", err
	}
	vol, err := state.Open(root, store)
	if err != nil {
		return "", err
	}
	defer vol.Close()
	if have != nil {
		_, former, _ := strings.Cut(string(have), " ")
		if err = fetch(vol, former); errors.Is(err, errMissing) {
			var dir string
			dir, err = vol.SetAside()
			notice = fmt.Sprintf("starting with an empty virtual tree and no bindings, since the store %s no longer has "+
				"their files; the old state is kept in %s", former, dir)
		}
	}
	if err != nil {
		return "", err
	}
	return notice, Label(root, store)
}

var errMissing = errors.New("an object is in neither store")

// fetch copies what vol needs and lacks from the store at former.
func fetch(vol *state.Volume, former string) error {
	f := fetcher{to: vol.Store(), from: vol.Store(), batch: vol.Store().NewBatch(), seen: map[cas.Digest]bool{}}
	defer f.batch.Discard()
	if _, err := os.Stat(filepath.Join(former, "VERSION")); err == nil {
		if f.from, err = cas.Open(former); err != nil {
			return err
		}
	}
	var roots []tree.Entry
	if err := vol.Objects(func(_ state.Area, _ string, e tree.Entry) { roots = append(roots, e) }); err != nil {
		return err
	}
	for _, e := range roots {
		if err := f.entry(e); err != nil {
			return err
		}
	}
	return f.batch.Commit()
}

type fetcher struct {
	to, from *cas.Store
	batch    *cas.Batch
	seen     map[cas.Digest]bool
}

func (f fetcher) entry(e tree.Entry) error {
	if e.IsSymlink() || f.seen[e.Digest] || e.IsRegular() && f.to.Keep(e.Digest, e.Size) {
		return nil
	}
	f.seen[e.Digest] = true
	holder := f.from
	if e.IsDir() {
		if f.to.Verify(e.Digest) == nil {
			holder = f.to
		}
		children, err := tree.Read(holder, e.Digest)
		if errors.Is(err, cas.ErrDamaged) {
			return errMissing
		}
		for i := 0; err == nil && i < len(children); i++ {
			err = f.entry(children[i])
		}
		if err != nil {
			return err
		}
	}
	object, err := os.Open(holder.Path(e.Digest))
	if err != nil {
		return errMissing
	}
	defer object.Close()
	d, _, err := f.batch.AddFile(object)
	if err == nil && d != e.Digest {
		return errMissing
	}
	return err
}
