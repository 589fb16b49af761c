package ledger

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"reflect"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/errcode"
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
	// Node is the binding parent at Path, once that is known. If another is there, a run has
	// moved directories, and their bindings with them.
	Node [2]uint64 `json:"node"`
}

// identity tells a directory from a later one, to which ext4 may give the same number.
// It is zero if there is none.
type identity struct {
	Inode uint64 `json:"inode"`
	Birth int64  `json:"birth"` // 0 where the file system does not say
}

// unknown is the identity of a directory that cannot be told from others.
var unknown = identity{Birth: -1}

func identify(dir string) identity {
	var st unix.Statx_t
	var mount unix.Statfs_t
	err := unix.Statx(unix.AT_FDCWD, dir, unix.AT_SYMLINK_NOFOLLOW, unix.STATX_TYPE|unix.STATX_INO|unix.STATX_BTIME, &st)
	switch {
	case errors.Is(err, unix.ENOENT), errors.Is(err, unix.ENOTDIR), err == nil && st.Mode&unix.S_IFMT != unix.S_IFDIR:
		return identity{}
	case err != nil, unix.Statfs(dir, &mount) != nil, mount.Type == unix.OVERLAYFS_SUPER_MAGIC, mount.Type == unix.FUSE_SUPER_MAGIC:
		return unknown // a copy-up or a new mount changes it
	}
	return identity{st.Ino, st.Btime.Sec*1e9 + int64(st.Btime.Nsec)}
}

func anchorsOf(root string) list[anchor] { return listOf[anchor](root, "anchors") }

func newAnchor(root, rel string) anchor {
	return anchor{Path: []byte(rel), Dir: identify(root + "/" + rel), State: identify(root + "/" + state.Dir)}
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
		var kept, lost []anchor
		for _, a := range anchors {
			n, _, bound := find(tx, string(a.Path))
			now := newAnchor(root, string(a.Path))
			now.Node = [2]uint64{uint64(n.ID), uint64(n.Generation)}
			byRun := a.Node != [2]uint64{} && a.Node != now.Node
			switch exists := now.Dir != (identity{}); {
			case !bound || !n.Is(manifest.BindingParent) || byRun && !exists:
			case exists && (now.Dir == a.Dir || now.Dir == unknown || a.Dir == unknown || now.State != a.State || byRun):
				kept = append(kept, now)
			default:
				lost = append(lost, a)
			}
		}
		if err == nil && lost != nil {
			kept, err = l.follow(tx, lost, kept)
		}
		if err != nil || reflect.DeepEqual(kept, anchors) {
			return err
		} else if len(kept) == 0 {
			return os.Remove(string(anchorsOf(root)))
		}
		return anchorsOf(root).replace(kept)
	})
}

// follow moves the bound files of lost anchors to where those now are, or drops them. It
// returns kept with the moved ones. Anchors may have swapped places, so each goes aside first.
func (l *Ledger) follow(tx *state.Tx, lost, kept []anchor) ([]anchor, error) {
	root, top := l.vol.Root(), manifest.ID(state.Bound)
	places := directories(root)
	aside := func(i int) string { return fmt.Sprint(".vrift-moving-", i) }
	for i, a := range lost {
		rel := string(a.Path)
		_, dir, bound := find(tx, rel)
		var err error
		if bound && places[a.Dir] != "" {
			err = tx.Rename(dir, path.Base(rel), top, aside(i), false)
		} else if bound {
			l.news = append(l.news, rel+" was removed outside vrift, so its bound files are gone too")
			err = tx.Remove(dir, path.Base(rel))
		}
		if err != nil {
			return nil, err
		}
	}
	for i, a := range lost {
		to := places[a.Dir]
		if _, moving := tx.Lookup(top, aside(i)); !moving {
			continue
		}
		dir, err := tx.MakeDirs(state.Bound, strings.TrimPrefix(path.Dir("/"+to), "/"))
		if _, taken := tx.Lookup(dir.ID, path.Base(to)); err != nil || taken {
			return nil, errcode.New(errcode.Exists, "%s was moved to %s, where another binding is; its bound files show in a directory named %s",
				a.Path, to, aside(i))
		}
		if err := tx.Rename(top, aside(i), dir.ID, path.Base(to), false); err != nil {
			return nil, err
		}
		kept = append(kept, newAnchor(root, to))
	}
	return kept, nil
}

// directories returns the real ones of a workspace that have an identity.
func directories(root string) map[identity]string {
	found := map[identity]string{}
	_ = fs.WalkDir(os.DirFS(root), ".", func(rel string, e fs.DirEntry, _ error) error {
		if e == nil || !e.IsDir() || rel == "." {
			return nil
		} else if e.Name() == state.Dir || state.IsGit(e.Name()) {
			return fs.SkipDir
		} else if id := identify(root + "/" + rel); id.Birth > 0 {
			found[id] = rel
		}
		return nil
	})
	return found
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
