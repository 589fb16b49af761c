package gc

import (
	"os"
	"path"
	"slices"
	"time"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/cache/toolchain/cargo"
	"github.com/vrift/vrift/internal/project/relocate"
	"github.com/vrift/vrift/internal/store/trust"
	"github.com/vrift/vrift/internal/vfs/liverun"
	"github.com/vrift/vrift/internal/vfs/state"
	"github.com/vrift/vrift/manifest"
)

// formerLimit is how long nothing must have changed in a build directory of
// release 0.2 for it to count as unused.
const formerLimit = 7 * day

// dropFormerBuilds removes the unused build directories that release 0.2 kept in
// a workspace's virtual tree. A commit that has them pins them by itself. After a
// failure they only take space.
func dropFormerBuilds(root string, store *cas.Store) {
	if _, err := os.Lstat(state.HotCacheOf(root)); err != nil ||
		trust.Check(root) != nil || relocate.StoreOf(root) != store.Root() || len(liverun.Holders(root)) > 0 {
		return
	}
	vol, err := state.Open(root, store)
	if err != nil {
		return
	}
	defer vol.Close()
	_ = vol.Do(func(tx *state.Tx) error {
		top := manifest.ID(state.Virtual)
		if err := tx.Load(top); err != nil {
			return err
		}
		former, ok := tx.Lookup(top, path.Base(cargo.FormerRoot))
		if !ok || !former.IsDir() || tx.Load(former.ID) != nil {
			return nil
		}
		for _, l := range tx.Children(former.ID) {
			if cargo.IsFormerBuild(l.Name) && !changedSince(tx, tx.Node(l.Inode), time.Now().Add(-formerLimit)) {
				if err := tx.Remove(former.ID, l.Name); err != nil {
					return err
				}
			}
		}
		return nil
	})
}

func changedSince(tx *state.Tx, n state.Node, since time.Time) bool {
	return n.Mtime > since.UnixNano() || n.IsDir() && (tx.Load(n.ID) != nil ||
		slices.ContainsFunc(tx.Children(n.ID), func(l manifest.Link) bool { return changedSince(tx, tx.Node(l.Inode), since) }))
}
