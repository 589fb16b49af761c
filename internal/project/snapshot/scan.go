package snapshot

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/fileio"
	"github.com/vrift/vrift/internal/base/parallel"
	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/store/scan"
	"github.com/vrift/vrift/internal/store/tree"
	"github.com/vrift/vrift/internal/vfs/ledger"
	"github.com/vrift/vrift/internal/vfs/state"
)

// Workspace is what it takes to read and change a workspace's tree.
type Workspace struct {
	Root   string
	Store  *cas.Store
	Volume *state.Volume
	Rules  *Rules
}

type scanner struct {
	Workspace
	tree *Tree
	mu   sync.Mutex // guards tree.LeftOut and denied during the parallel part
	// denied is a file that could not be read. Leaving it out would publish
	// its deletion.
	denied error
	hidden int // counts the bound entries that were taken from behind real directories
}

// Scan returns the workspace's present state. It stores no plain file. What
// is the same as in base is not examined again for things to leave out.
func (w Workspace) Scan(ctx context.Context, base *Tree, meter *ui.Meter) (*Tree, error) {
	s := &scanner{Workspace: w, tree: &Tree{
		LeftOut: map[string]Reason{}, store: w.Store, root: w.Root, rules: w.Rules.Fingerprint,
	}}
	// Outputs are mostly virtual, and come first: beside a running build, the
	// tree may get an old output with a new source, but not the reverse.
	snapshot, bulk, err := ledger.Of(w.Volume).Snapshot()
	if s.tree.Bulk = bulk; err != nil {
		return nil, err
	}
	plain, err := s.listPlain(ctx, meter)
	if err != nil {
		return nil, err
	}
	if base.rules != s.tree.rules {
		base = &Tree{}
	}
	volumes := Stored(w.Store, snapshot.Bound, snapshot.Virtual, "")
	volumes.Files.BindingParent = true
	if s.tree.Files, err = s.plain("", plain, volumes.Files, base.Files); err != nil {
		return nil, err
	}
	s.tree.Virtual = volumes.Virtual
	if err := s.sift(VirtualRoot, s.tree.Virtual, base.Virtual); err != nil {
		return nil, err
	}
	return s.tree, nil
}

func (s *scanner) listPlain(ctx context.Context, meter *ui.Meter) (scan.File, error) {
	index, err := scan.Load(filepath.Join(s.Root, state.Dir, "history", "index"))
	if err != nil {
		return scan.File{}, err
	}
	workers := parallel.New(ctx)
	defer workers.Stop(nil)
	lister := scan.Scanner{
		Index: index, Root: s.Root, Pool: workers, Progress: meter,
		Skip: func(rel string, isDir bool) bool { return s.leaveOut(rel, s.Rules.byName(rel, isDir)) },
		LeftOut: func(rel string, reason error) {
			if s.leaveOut(rel, Control); errors.Is(reason, fs.ErrPermission) {
				s.mu.Lock()
				defer s.mu.Unlock()
				s.denied = fmt.Errorf("read %s: %w; make it readable, or add it to `exclude` under [history] in .vrift.toml",
					filepath.Join(s.Root, rel), reason)
			}
		},
	}
	top, err := lister.List("")
	if err == nil && s.denied == nil {
		_ = index.Save() // it only saves time
	}
	return top, errors.Join(err, s.denied)
}

func (s *scanner) leaveOut(path string, reason Reason) bool {
	if reason != 0 {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.tree.LeftOut[path] = reason
	}
	return reason != 0
}

// plain returns the node of a real file or directory, or nil to leave it out.
// bound and base are what the bound area and the base have at its path.
func (s *scanner) plain(path string, f scan.File, bound, base *Node) (*Node, error) {
	n := &Node{Entry: f.Entry(), Plain: true, covers: bound != nil, busy: f.Unfinished(), listed: true}
	if !n.IsDir() {
		if bound.isDir() && !bound.BindingParent {
			s.tree.Blocked = append(s.tree.Blocked, path)
		}
		if secret, err := s.isKey(path, n, base); secret || err != nil {
			return nil, err
		}
		return n, nil
	}
	disk := &Node{Entry: n.Entry, listed: true}
	files := f.Children()
	for _, child := range files {
		disk.children = append(disk.children, &Node{Entry: tree.Entry{Name: child.Entry().Name}})
	}
	hides := bound.isDir() && !bound.BindingParent
	if hides && madeAnew(path, func(name string) bool { return find(disk.children, name) != nil }) {
		bound = nil
	}
	hiddenBefore := s.hidden
	rows, err := zip(s.Store, disk, bound, base)
	if err != nil {
		return nil, err
	}
	for name, row := range rows {
		var child *Node
		switch at := join(path, name); {
		case row[0] != nil:
			child, err = s.plain(at, files[0], row[1], row[2])
			files = files[1:]
		case row[1] != nil && !row[1].BindingParent && s.tree.LeftOut[at] == 0:
			if child, err = s.stored(at, row[1], row[2]); hides {
				s.hidden++
			}
		}
		if err != nil {
			return nil, err
		}
		if child != nil {
			n.children = append(n.children, child)
		}
	}
	if hides && s.hidden > hiddenBefore {
		below := func(dir string) bool { return strings.HasPrefix(dir, path+"/") }
		s.tree.Hiding = append(slices.DeleteFunc(s.tree.Hiding, below), path)
	}
	return n, nil
}

// stored returns n, which is in the store, without what is to be left out.
func (s *scanner) stored(path string, n, base *Node) (*Node, error) {
	if sameLeaf(n, base) {
		return n, nil
	}
	if s.leaveOut(path, s.Rules.byName(path, n.IsDir())) {
		return nil, nil
	}
	if secret, err := s.isKey(path, n, base); secret || err != nil {
		return nil, err
	}
	return n, s.sift(path, n, base)
}

// sift removes from a stored directory what is to be left out.
func (s *scanner) sift(path string, n, base *Node) error {
	if !n.isDir() || base.isDir() && n.Digest == base.Digest {
		return nil
	}
	rows, err := zip(s.Store, n, base)
	if err = errors.Join(err, checkDepth(path)); err != nil {
		return err
	}
	var kept []*Node
	for name, row := range rows {
		if row[0] == nil {
			continue
		}
		child, err := s.stored(join(path, name), row[0], row[1])
		if err != nil {
			return err
		}
		if child == nil || child.IsDir() && child.Digest.IsZero() {
			n.Digest = cas.Digest{}
		}
		if child != nil {
			kept = append(kept, child)
		}
	}
	n.children = kept
	return nil
}

// isKey reports whether n is a private key, and notes that it is left out.
func (s *scanner) isKey(path string, n, base *Node) (bool, error) {
	if !n.IsRegular() || sameLeaf(n, base) || !s.Rules.mayHoldKey(path, n.Size) {
		return false, nil
	}
	content, err := s.tree.read(path, n)
	if n.Plain && errors.Is(err, fs.ErrNotExist) {
		return true, nil // removed meanwhile
	}
	return holdsKey(content) && s.leaveOut(path, Secret), err
}

// openPlain opens a real file. O_NONBLOCK keeps a FIFO that has replaced it
// from hanging the open.
func (t *Tree) openPlain(path string) (fileio.File, error) {
	full := filepath.Join(t.root, path)
	f, err := fileio.Open(unix.AT_FDCWD, full, unix.O_NOFOLLOW|unix.O_NONBLOCK, 0)
	if err != nil {
		return f, &fs.PathError{Op: "read", Path: full, Err: err}
	}
	return f, nil
}
