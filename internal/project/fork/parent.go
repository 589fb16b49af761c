package fork

import (
	"errors"
	"io/fs"
	"os"
	"path"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/fileio"
	"github.com/vrift/vrift/internal/base/filelock"
	"github.com/vrift/vrift/internal/project/relocate"
	"github.com/vrift/vrift/internal/vfs/ledger"

	"github.com/vrift/vrift/internal/store/tree"
	"github.com/vrift/vrift/internal/vfs/state"
)

// snapshotParent drafts the fork's volume from the parent's, less the files
// that were captured half written.
func (v *virtual) snapshotParent() error {
	vol, err := state.Open(v.From, v.Store)
	if err != nil {
		return err
	}
	defer vol.Close()
	l := ledger.Of(vol)
	if v.parent, v.units, err = l.Snapshot(); err != nil {
		return err
	}
	v.anchors = l.Anchors()
	v.tree, v.bound = tree.NewDraft(v.Store, v.parent.Virtual), tree.NewDraft(v.Store, v.parent.Bound)
	v.drafts = relocate.Drafts{Files: v.bound, Virtual: v.tree}
	return vol.Do(func(tx *state.Tx) error {
		for n := range tx.AllShadowed() {
			area, rel, ok := tx.Path(n.ID)
			if !ok || n.Type() != unix.S_IFREG || !state.LivesInShadow(n) {
				continue
			}
			draft, name := v.bound, rel
			if area == state.Virtual {
				draft, name = v.tree, path.Join(virtualRoot, rel)
			}
			if e, captured := draft.Get(rel); captured && changing(tx.Shadow(n.ID), e) {
				v.torn = append(v.torn, name)
			}
		}
		return nil
	})
}

// changing reports whether the shadow file at is still being written, or has
// been since it was captured as e.
func changing(at state.At, e tree.Entry) bool {
	f, err := fileio.Open(fileio.File(at.FD), at.Path, unix.O_NOFOLLOW|unix.O_NONBLOCK, 0)
	if err != nil {
		return false
	}
	defer f.Close()
	var st unix.Stat_t
	return fileio.Unfinished(f, e.Mtime) || unix.Fstat(int(f), &st) == nil && (st.Mtim.Nano() != e.Mtime || st.Size != e.Size)
}

// awaitTurn locks the directory dir, as far as it can, and returns the unlocking.
func awaitTurn(dir string) (release func()) {
	_ = os.Mkdir(dir, 0o700)
	f, err := filelock.Open(dir, os.O_RDONLY, unix.LOCK_EX)
	if err != nil {
		return func() {}
	}
	return func() { filelock.Close(f) }
}

// inheritBase gives the fork its parent's branch and base commit, if it has any.
func (j *job) inheritBase() error {
	base := filepath.Join(state.Dir, "base.json")
	if _, err := j.copier.File(j.source(base), j.dest(base)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}
