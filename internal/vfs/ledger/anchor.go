package ledger

import (
	"errors"
	"fmt"
	"os"
	"path"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/fspath"
	"github.com/vrift/vrift/internal/vfs/state"
	"github.com/vrift/vrift/manifest"
)

// An anchor is a real directory that a fork has made for a bound one, each of whose
// entries is then a binding in it. So what a plain program adds there joins the bound
// files, and once a plain program has removed the directory, they are dropped too.
type anchor struct {
	Path []byte   `json:"path"` // from the workspace's root; not always UTF-8
	Dir  identity `json:"dir"`
	// State is that of .vrift. In a copy of the workspace it differs, and so does Dir.
	State identity `json:"state"`
}

// identity tells a directory from a later one, to which ext4 may give the same number.
type identity struct {
	Inode uint64 `json:"inode"`
	Birth int64  `json:"birth"` // 0 where the file system does not say
}

func identify(dir string) identity {
	var st unix.Statx_t
	if unix.Statx(unix.AT_FDCWD, dir, unix.AT_SYMLINK_NOFOLLOW, unix.STATX_TYPE|unix.STATX_INO|unix.STATX_BTIME, &st) != nil ||
		st.Mode&unix.S_IFMT != unix.S_IFDIR {
		return identity{}
	}
	return identity{st.Ino, st.Btime.Sec*1e9 + int64(st.Btime.Nsec)}
}

func anchorsOf(root string) list[anchor] { return listOf[anchor](root, "anchors") }

func newAnchor(root, rel string) anchor {
	return anchor{[]byte(rel), identify(root + "/" + rel), identify(root + "/" + state.Dir)}
}

// CreateAnchors makes anchors of real directories in the new workspace at root.
func CreateAnchors(root string, dirs []string) error {
	if len(dirs) == 0 {
		return nil
	}
	var anchors []anchor
	for _, rel := range dirs {
		anchors = append(anchors, newAnchor(root, rel))
	}
	return anchorsOf(root).replace(anchors)
}

// Anchors returns the paths of the anchors that Check has left.
func (l *Ledger) Anchors() (dirs []string) {
	anchors, _ := anchorsOf(l.vol.Root()).read() // Check has told of any failure
	for _, a := range anchors {
		dirs = append(dirs, string(a.Path))
	}
	return dirs
}

// News returns what Check has done that the user should hear of.
func (l *Ledger) News() []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.news
}

// checkAnchors has the bound files follow what has happened to their anchors.
func (l *Ledger) checkAnchors() error {
	root := l.vol.Root()
	if sizeOf(string(anchorsOf(root))) == 0 {
		return nil
	}
	return l.vol.Do(func(tx *state.Tx) error {
		anchors, err := anchorsOf(root).read()
		var kept []anchor
		changed := false
		for _, a := range anchors {
			rel := string(a.Path)
			now := newAnchor(root, rel)
			n, dir, bound := find(tx, rel)
			switch moved := ""; {
			case err != nil:
			case !bound || !n.Is(manifest.BindingParent):
				changed = true
			case now.Dir != identity{} && (now.Dir == a.Dir || now.State != a.State):
				kept, changed = append(kept, now), changed || now.State != a.State
			default:
				if changed, moved = true, renamed(root, a); moved == "" {
					l.news = append(l.news, fmt.Sprintf("%s was removed outside vrift, so its bound files are gone too", rel))
					err = tx.Remove(dir, path.Base(rel))
				} else if _, taken := tx.Lookup(dir, path.Base(moved)); !taken {
					kept, err = append(kept, newAnchor(root, moved)), tx.Rename(dir, path.Base(rel), dir, path.Base(moved), false)
				}
			}
		}
		if err != nil || !changed {
			return err
		} else if len(kept) == 0 {
			return os.Remove(string(anchorsOf(root)))
		}
		return anchorsOf(root).replace(kept)
	})
}

// renamed returns the new name of an anchor within its directory, or "".
func renamed(root string, a anchor) string {
	dir := path.Dir(string(a.Path))
	entries, _ := os.ReadDir(root + "/" + dir)
	for _, e := range entries {
		if rel := path.Join(dir, e.Name()); e.IsDir() && a.Dir.Birth != 0 && identify(root+"/"+rel) == a.Dir {
			return rel
		}
	}
	return ""
}

// Gather turns each empty anchor at or below rel back into one binding, which is
// quicker to copy than its entries one by one.
func (l *Ledger) Gather(rel string) error {
	return l.vol.Do(func(tx *state.Tx) (err error) {
		for _, dir := range l.Anchors() {
			n, _, bound := find(tx, dir)
			if !bound || rel != "" && !fspath.Within(dir, rel) {
				continue
			}
			err = errors.Join(err, tx.Load(n.ID))
			nested := slices.ContainsFunc(tx.Children(n.ID), func(c manifest.Link) bool { return tx.Node(c.Inode).Is(manifest.BindingParent) })
			if err == nil && !nested && unix.Rmdir(l.vol.Root()+"/"+dir) == nil {
				n = tx.Node(n.ID)
				n.Flags &^= manifest.BindingParent
				tx.Update(n.Inode)
			}
		}
		return err
	})
}

// Hidden returns the bound directories that a real entry of the same name hides.
func (l *Ledger) Hidden() (dirs []string, err error) {
	var search func(tx *state.Tx, dir manifest.ID, prefix string)
	search = func(tx *state.Tx, dir manifest.ID, prefix string) {
		err = errors.Join(err, tx.Load(dir))
		for _, c := range tx.Children(dir) {
			if n := tx.Node(c.Inode); n.Is(manifest.BindingParent) {
				search(tx, c.Inode, prefix+c.Name+"/")
			} else if n.IsDir() && mtime(l.vol.Root(), prefix+c.Name) != 0 {
				dirs = append(dirs, prefix+c.Name)
			}
		}
	}
	failed := l.vol.Do(func(tx *state.Tx) error {
		search(tx, manifest.ID(state.Bound), "")
		return nil
	})
	slices.Sort(dirs)
	return dirs, errors.Join(err, failed)
}
