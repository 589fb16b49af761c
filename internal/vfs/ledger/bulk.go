package ledger

import (
	"errors"
	"maps"
	"os"
	"path"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/vfs/ops"
	"github.com/vrift/vrift/internal/vfs/portable"
	"github.com/vrift/vrift/internal/vfs/state"
	"github.com/vrift/vrift/manifest"
)

// Unit is the bulk of one command: outputs that only the toolchain reads. They
// are bindings in real directories, and keep their fixed names.
//
// A program outside vrift sees none of them, and builds them again or deletes the
// directory. So a binding holds only while its witness, a real file that the same
// command wrote, is unchanged, and only until a real file is seen in its place.
// Paths are relative to the workspace.
type Unit struct {
	Witness string   `json:"witness"`
	Time    int64    `json:"time"` // of the witness's modification
	Build   string   `json:"build"`
	Files   []string `json:"files"` // none, once the unit is dropped
}

// File is the content and metadata of a binding.
type File struct {
	Path   string
	Digest cas.Digest
	Size   int64
	Perm   uint32
	Mtime  int64 // 0 for now
}

// Ledger tracks the bulk of one workspace. It is safe for concurrent use.
type Ledger struct {
	vol  *state.Volume
	file list[Unit]

	mu      sync.Mutex // guards what follows; taken before the volume's lock
	units   map[string]Unit
	news    []string
	unnamed map[cas.Digest]bool // objects that hold no fixed name
}

// Of returns the ledger of a workspace. It knows no units before Check.
func Of(vol *state.Volume) *Ledger {
	return &Ledger{vol: vol, file: listOf[Unit](vol.Root(), "bulk"), units: map[string]Unit{}, unnamed: map[cas.Digest]bool{}}
}

// find returns the binding or binding parent at a path, and its directory.
func find(tx *state.Tx, rel string) (n state.Node, dir manifest.ID, ok bool) {
	n = tx.Node(manifest.ID(state.Bound))
	for name := range strings.SplitSeq(rel, "/") {
		if dir = n.ID; !n.IsDir() || tx.Load(dir) != nil {
			return n, dir, false
		}
		if n, ok = tx.Lookup(dir, name); !ok {
			break
		}
	}
	return n, dir, ok
}

func unbind(tx *state.Tx, rels ...string) (err error) {
	for _, rel := range rels {
		if n, dir, ok := find(tx, rel); ok && !n.IsDir() {
			err = errors.Join(err, tx.Remove(dir, path.Base(rel)))
		}
	}
	return err
}

// Check drops the bindings that no longer hold. Whoever is about to show or copy
// the workspace's bindings calls it first.
func (l *Ledger) Check() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	clear(l.units)
	if err := l.checkAnchors(); err != nil || sizeOf(string(l.file)) == 0 {
		return err
	}
	return l.vol.Do(func(tx *state.Tx) error {
		records, err := l.file.read()
		if err != nil {
			return err
		}
		for _, u := range records {
			l.units[u.Witness] = u
		}
		changed := len(records) != len(l.units)
		for witness, u := range l.units {
			vouched, before := mtime(l.vol.Root(), witness) == u.Time, len(u.Files)
			u.Files = slices.DeleteFunc(u.Files, func(rel string) bool {
				n, _, bound := find(tx, rel)
				if bound && vouched && mtime(l.vol.Root(), rel) == 0 && l.present(n) {
					return false
				}
				err = errors.Join(err, unbind(tx, rel))
				return true
			})
			if l.units[witness] = u; len(u.Files) == 0 {
				delete(l.units, witness)
			}
			changed = changed || len(u.Files) != before || before == 0
		}
		if !changed || err != nil {
			return err
		}
		return l.file.replace(slices.Collect(maps.Values(l.units)))
	})
}

// present reports whether a binding's content can still be had. If not, dropping
// it has the build tool make it again.
func (l *Ledger) present(n state.Node) bool {
	return !state.Promoted(n) || sizeOf(l.vol.Store().Path(n.Digest)) == n.Size
}

// Units returns the units that Check has found, and those bound since.
func (l *Ledger) Units() []Unit {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Collect(maps.Values(l.units))
}

// Bind shows objects as the bulk of a witness, in place of its earlier bulk. Real
// files at their paths go on hiding them until the caller removes those. Files
// with the same content become hard links of one another.
func (l *Ledger) Bind(witness, build string, files []File) error {
	u := Unit{Witness: witness, Time: mtime(l.vol.Root(), witness), Build: build}
	if u.Time == 0 {
		return unix.ENOENT
	}
	for _, f := range files {
		u.Files = append(u.Files, f.Path)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.vol.Do(func(tx *state.Tx) error {
		if err := errors.Join(unbind(tx, l.units[witness].Files...), unbind(tx, u.Files...), l.file.append(u)); err != nil {
			return err
		}
		l.units[witness] = u
		made := map[cas.Digest]manifest.ID{}
		for _, f := range files {
			dir, err := tx.MakeDirs(state.Bound, path.Dir(f.Path))
			if err != nil {
				return err
			}
			if twin, ok := made[f.Digest]; ok {
				err = tx.AddName(twin, dir.ID, path.Base(f.Path), "")
			} else {
				made[f.Digest], err = insert(tx, dir.ID, f)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

func insert(tx *state.Tx, dir manifest.ID, f File) (manifest.ID, error) {
	if f.Mtime == 0 {
		f.Mtime = tx.Now()
	}
	n, err := tx.Insert(dir, path.Base(f.Path), manifest.Inode{
		Mode: unix.S_IFREG | f.Perm, UID: uint32(os.Geteuid()), GID: uint32(os.Getegid()),
		Size: f.Size, Digest: f.Digest, Atime: f.Mtime, Mtime: f.Mtime, Ctime: tx.Now(),
	})
	return n.ID, err
}

// Drop removes the bulk of a witness that is about to be written again, if it has any.
func (l *Ledger) Drop(witness string) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	u, ok := l.units[witness]
	if !ok {
		return nil
	}
	delete(l.units, witness)
	return l.vol.Do(func(tx *state.Tx) error {
		return errors.Join(unbind(tx, u.Files...), l.file.append(Unit{Witness: witness}))
	})
}

// Link gives a bound program a second name, under the same witness. Anything else
// it makes real, for the kernel to link. It reports which it has done, and fails
// with EXDEV if from is no bulk.
func (l *Ledger) Link(root, from, to string) (linked bool, err error) {
	units := l.Units()
	i := slices.IndexFunc(units, func(u Unit) bool { return slices.Contains(u.Files, from) })
	if i < 0 {
		return false, unix.EXDEV
	}
	u := units[i]
	l.mu.Lock()
	err = l.vol.Do(func(tx *state.Tx) error {
		n, dir, ok := find(tx, from)
		if linked = ok && n.Mode&0o100 != 0 && path.Dir(from) == path.Dir(to); !linked {
			return nil
		}
		if !slices.Contains(u.Files, to) {
			u.Files = append(slices.Clip(u.Files), to)
		}
		if err := l.file.append(u); err != nil {
			return err
		}
		l.units[u.Witness] = u
		return tx.AddName(n.ID, dir, path.Base(to), "")
	})
	if l.mu.Unlock(); linked || err != nil {
		return linked, err
	}
	return false, l.Hydrate(root, false, func(rel string) bool { return rel == from })
}

// Hydrate makes real, with the true names, the bulk that wanted picks. With
// onlyNamed it leaves what holds no fixed name. Root is the workspace's path as
// the build sees it. The bindings stay hidden behind the real files until the
// next Check, so that no reader finds neither.
func (l *Ledger) Hydrate(root string, onlyNamed bool, wanted func(rel string) bool) (err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, u := range l.units {
		for _, rel := range u.Files {
			if wanted(rel) && mtime(l.vol.Root(), rel) == 0 {
				err = errors.Join(err, l.hydrate(rel, u.Names(root), onlyNamed))
			}
		}
	}
	return err
}

// Names returns the true paths for the unit's files in a workspace at root.
func (u Unit) Names(root string) portable.Names { return portable.New(root, path.Join(root, u.Build)) }

func (l *Ledger) hydrate(rel string, names portable.Names, onlyNamed bool) error {
	var n state.Node
	var bound bool
	err := l.vol.Do(func(tx *state.Tx) error {
		n, _, bound = find(tx, rel)
		return nil
	})
	if err != nil || !bound || !state.Promoted(n) || onlyNamed && l.unnamed[n.Digest] {
		return err
	}
	object, err := l.vol.Store().Open(n.Digest, n.Size)
	if err != nil {
		return err
	}
	defer object.Close()
	return portable.With(object, func(data []byte) error {
		edit := names.Delivery(data, false)
		if l.unnamed[n.Digest] = edit.Data == nil; onlyNamed && edit.Data == nil {
			return nil
		}
		return ops.WritePlain(l.vol.Root()+"/"+rel, object, edit, n.Mode&0o7777, n.Mtime)
	})
}
