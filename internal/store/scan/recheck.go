package scan

import (
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/fileio"

	"github.com/vrift/vrift/internal/base/wire"
)

func stampOf(st *unix.Stat_t) stamp {
	return stamp{settled: true, device: st.Dev, inode: st.Ino, size: uint64(st.Size), ctime: st.Ctim.Nano()}
}

// describes reports whether n is settled, and st shows no change since.
func (n *node) describes(st *unix.Stat_t) bool {
	return n.stamp == stampOf(st) && n.Mtime == st.Mtim.Nano() && n.Mode == fileio.Mode(st)
}

// visitChildren visits all that the directory n holds, and reports whether any
// of their entries changed.
func (s scan) visitChildren(dir fileio.File, rel string, n *node, depth int) (bool, error) {
	var changed atomic.Bool
	visit := func(child *node) error {
		differs, err := s.visit(dir, child.Name, rel, child, depth+1)
		if differs {
			changed.Store(true)
		}
		return err
	}
	if len(n.encoded) == 0 {
		err := s.Pool.Each(len(n.children), func(i int) error { return visit(&n.children[i]) })
		return changed.Load(), err
	}
	// As a rule nothing has changed, and then memory for the decoded files would
	// cost a quarter of the whole scan. So they are compared where they lie.
	offsets := split(n.encoded)
	visited := make([]*node, len(offsets))
	err := s.Pool.Each(len(offsets), func(i int) error {
		var known node
		var st unix.Stat_t
		name := known.decode(wire.NewReader(n.encoded[offsets[i]:]))
		if !known.IsDir() && unix.Fstatat(int(dir), string(name), &st, unix.AT_SYMLINK_NOFOLLOW) == nil && known.describes(&st) {
			return nil
		}
		child := known
		child.Name, visited[i] = string(name), &child
		return visit(&child)
	})
	if s.Index.dirty.Load() {
		n.expand()
		for i, child := range visited {
			if child != nil {
				n.children[i] = *child
			}
		}
	}
	return changed.Load(), err
}
