package snapshot

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/fileio"
	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/store/tree"
	"github.com/vrift/vrift/internal/vfs/state"
)

// Apply carries out a merge, one path at a time. If it is cut short, planning
// the same merge again finds what is left to do.
//
// Build tools go by modification times, and each side's outputs were made
// without the other's sources. So sources that arrive are dated now, after all
// outputs, and if outputs arrive, so are the workspace's own changed sources.
func (w Workspace) Apply(ctx context.Context, m *Merge, meter *ui.Meter) error {
	a := &applier{Workspace: w, Merge: m, batch: w.Store.NewBatch(), now: time.Now().UnixNano()}
	defer a.batch.Discard()
	incoming := make([]tree.Entry, len(m.steps))
	for i, s := range m.steps {
		var err error
		if incoming[i], err = a.dated(s); err != nil {
			return err
		}
	}
	if err := a.batch.Commit(); err != nil {
		return err
	}
	if a.outputsArrive {
		if err := errors.Join(a.touchOwnSources(), a.followTimes("", m.base.Files, m.mine.Files, m.theirs.Files)); err != nil {
			return err
		}
	}
	for i, s := range m.steps {
		if err := errors.Join(ctx.Err(), a.apply(ctx, s, incoming[i], meter)); err != nil {
			return err
		}
	}
	return nil
}

type applier struct {
	Workspace
	*Merge
	batch         *cas.Batch
	now           int64
	outputsArrive bool
}

// dated returns the entry that a step brings in, with the times it is to have.
func (a *applier) dated(s step) (tree.Entry, error) {
	if s.theirs == nil {
		return tree.Entry{}, nil
	}
	e := s.theirs.Entry
	children, err := list(a.Store, s.theirs)
	if err = errors.Join(err, checkDepth(s.path)); err != nil {
		return e, err
	}
	switch {
	case s.built || e.IsDir() && isBuildDirectory(s.path, children):
		a.outputsArrive = true
	case s.modeOnly:
	case e.IsDir():
		entries := make([]tree.Entry, len(children))
		for i, child := range children {
			if entries[i], err = a.dated(step{path: join(s.path, child.Name), theirs: child}); err != nil {
				return e, err
			}
		}
		e.Mtime = a.now
		return tree.Write(a.batch, e, entries)
	case a.theirs.IsOutput(s.path):
		// It may be the input of another output here, so it is newer than those.
		a.outputsArrive, e.Mtime = true, a.now-int64(time.Millisecond)
	default:
		e.Mtime = a.now
	}
	return e, nil
}

func (a *applier) touchOwnSources() error {
	return compareChildren(a.Store, "", a.base.Files, a.mine.Files, func(c Change) error {
		return a.touch(c.Path, c.New, a.now)
	})
}

// followTimes advances the time of each source that is alike on both sides and newer on
// theirs. That side may have built from an edit and then undone it, and only that time
// shows its outputs to be stale.
func (a *applier) followTimes(path string, base, mine, theirs *Node) error {
	if sameLeaf(mine, theirs) && theirs.Mtime > mine.Mtime {
		return a.touch(path, mine, theirs.Mtime)
	}
	if !base.isDir() || !mine.isDir() || !theirs.isDir() || base.Digest == theirs.Digest || a.mine.region(path).generated {
		return nil
	}
	rows, err := zip(a.Store, base, mine, theirs)
	if err != nil {
		return err
	}
	for name, row := range rows {
		if err := a.followTimes(join(path, name), row[0], row[1], row[2]); err != nil {
			return err
		}
	}
	return nil
}

// touch sets the time of one of the workspace's files, if it is a source.
func (a *applier) touch(path string, n *Node, mtime int64) error {
	if n == nil || !n.IsRegular() || a.mine.IsOutput(path) {
		return nil
	}
	if err := a.unchanged(path, n); err != nil {
		return err
	}
	if n.Mtime = mtime; !n.Plain {
		return a.Volume.Graft(state.Bound, path, n.Entry)
	}
	var st unix.Stat_t
	full := filepath.Join(a.Root, path)
	err := errors.Join(fileio.SetTime(full, mtime), unix.Lstat(full, &st))
	n.Mtime = st.Mtim.Nano() // as the file system rounds it
	return err
}

// Locate returns the place of a path in a volume.
func Locate(path string) (state.Area, string) {
	if rel, ok := cutVirtual(path); ok {
		return state.Virtual, rel
	}
	return state.Bound, path
}

// unchanged guards against overwriting an edit made since the scan.
func (a *applier) unchanged(path string, n *Node) error {
	if n == nil || n.IsDir() {
		return nil
	}
	var now tree.Entry
	var err error
	if n.Plain {
		var st unix.Stat_t
		err = unix.Lstat(filepath.Join(a.Root, path), &st)
		now = tree.Entry{Mtime: st.Mtim.Nano(), Size: st.Size}
	} else {
		now, err = a.Volume.Entry(Locate(path))
	}
	if err != nil || n.IsRegular() && (now.Size != n.Size || now.Mtime != n.Mtime) {
		return errcode.New(tree.InUse, "%s changed during the command; run it again", Quote(path))
	}
	return nil
}

func (a *applier) apply(ctx context.Context, s step, e tree.Entry, meter *ui.Meter) error {
	if err := a.unchanged(s.path, s.mine); err != nil {
		return err
	}
	area, rel := Locate(s.path)
	if s.built && !s.virtual && s.mine != nil && !s.mine.Plain && s.mine.IsRegular() {
		// Bulk holds only with its own witness. What arrives has true names, and is real.
		if err := a.Volume.Prune(area, rel); err != nil || s.theirs == nil {
			return err
		}
		s.mine = nil
	}
	switch {
	case s.mine != nil && s.mine.Plain, s.mine == nil && !s.virtual:
		return a.applyPlain(ctx, s, e, meter)
	case s.theirs == nil:
		return a.Volume.Prune(area, rel)
	case s.modeOnly:
		current, err := a.Volume.Entry(area, rel)
		if err != nil || current.Mode == e.Mode {
			return err
		}
		current.Mode = e.Mode
		e = current
	}
	return a.Volume.Graft(area, rel, e)
}

func (a *applier) applyPlain(ctx context.Context, s step, e tree.Entry, meter *ui.Meter) error {
	dest := filepath.Join(a.Root, s.path)
	if s.modeOnly {
		if err := unix.Chmod(dest, e.Mode&0o7777); err != nil {
			return &fs.PathError{Op: "chmod", Path: dest, Err: err}
		}
		return nil
	}
	if s.mine == nil {
		return tree.Export(ctx, a.Store, e, dest, meter)
	}
	if s.mine.covers { // or a hidden binding would come to light
		if err := a.Volume.Prune(state.Bound, s.path); err != nil && errcode.Of(err) != errcode.NotFound {
			return err
		}
	}
	if s.theirs == nil {
		return os.Remove(dest)
	}
	// The copy is made in .vrift, where no scan takes a leftover for an edit.
	temp := filepath.Join(a.Root, state.Dir, "incoming", "copy")
	_ = tree.RemoveAll(filepath.Dir(temp)) // what a killed merge left
	defer func() { _ = tree.RemoveAll(filepath.Dir(temp)) }()
	if err := errors.Join(os.Mkdir(filepath.Dir(temp), 0o700), tree.Export(ctx, a.Store, e, temp, meter)); err != nil {
		return err
	}
	if s.mine.IsDir() || e.IsDir() {
		if err := os.Remove(dest); err != nil {
			return err
		}
	}
	err := os.Rename(temp, dest)
	if errors.Is(err, unix.EXDEV) { // a mount inside the workspace
		if err = os.RemoveAll(dest); err == nil {
			err = tree.Export(ctx, a.Store, e, dest, nil)
		}
	}
	return err
}
