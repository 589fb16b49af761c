package snapshot

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/parallel"
	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/store/tree"
)

// Write makes all of a scanned tree durable in the store, except what base
// shows to be there already. Afterwards Files and Virtual have their digests.
// saw is shown, concurrently, the content of the smaller files that are read.
func (t *Tree) Write(ctx context.Context, base *Tree, meter *ui.Meter, saw func(cas.Digest, []byte)) error {
	w := &writer{Tree: t, batch: t.store.NewBatch(), pool: parallel.New(ctx), meter: meter, saw: saw}
	defer w.batch.Discard()
	defer w.pool.Stop(nil)
	t.dropUnfinished("", t.Files)
	if err := errors.Join(w.write("", t.Files, base.Files), w.write(VirtualRoot, t.Virtual, base.Virtual)); err != nil {
		return err
	}
	return w.batch.Commit()
}

// dropUnfinished leaves out the outputs that a build is still writing. They
// would be incomplete in a checkout, and yet look up to date.
func (t *Tree) dropUnfinished(path string, dir *Node) {
	var kept []*Node
	for _, n := range dir.children {
		if n.busy && t.IsOutput(join(path, n.Name)) {
			t.LeftOut[join(path, n.Name)] = Unfinished
			continue
		}
		if kept = append(kept, n); n.Plain && n.IsDir() {
			t.dropUnfinished(join(path, n.Name), n)
		}
	}
	dir.children = kept
}

type writer struct {
	*Tree
	batch *cas.Batch
	pool  *parallel.Pool
	meter *ui.Meter
	saw   func(cas.Digest, []byte)
}

func (w *writer) write(path string, n, base *Node) error {
	switch {
	case n.IsDir() && n.Digest.IsZero():
		return w.directory(path, n, base)
	case n.Plain && n.IsRegular() && (base == nil || base.Digest != n.Digest):
		return w.file(path, n)
	}
	return nil
}

func (w *writer) directory(path string, n, base *Node) error {
	before, err := list(w.store, base)
	if err != nil {
		return err
	}
	entries := make([]tree.Entry, len(n.children))
	err = w.pool.Each(len(entries), func(i int) error {
		child := n.children[i]
		err := w.write(join(path, child.Name), child, find(before, child.Name))
		entries[i] = child.Entry
		return err
	})
	if err != nil {
		return err
	}
	if base.isDir() && !base.Digest.IsZero() &&
		slices.EqualFunc(entries, before, func(e tree.Entry, was *Node) bool { return e == was.Entry }) {
		n.Digest, n.Size = base.Digest, base.Size
		return nil
	}
	n.Entry, err = tree.Write(w.batch, n.Entry, entries)
	return err
}

const bufferSize = 1 << 20

var buffers = sync.Pool{New: func() any { return new([bufferSize]byte) }}

// file stores a plain file. New content under the scan's older time could hide
// a stale output, so only a file known to be growing, such as a log, may differ.
func (w *writer) file(path string, n *Node) error {
	w.meter.Add(n.Size)
	f, err := w.openPlain(path)
	if err != nil {
		return errcode.New(tree.InUse, "%w; it changed during the command, so try again", err)
	}
	defer f.Close()
	buffer := buffers.Get().(*[bufferSize]byte)
	defer buffers.Put(buffer)
	var digest cas.Digest
	if length, readErr := f.ReadAt(buffer[:], 0); errors.Is(readErr, io.EOF) {
		digest, err = w.batch.Add(buffer[:length])
		n.Size = int64(length)
		w.saw(digest, buffer[:length])
	} else {
		digest, n.Size, err = w.batch.AddFile(f)
	}
	if err == nil && digest != n.Digest && !n.busy {
		return errcode.New(tree.InUse, "%s changed during the command; try again, or exclude it", Quote(path))
	}
	n.Digest = digest
	return err
}
