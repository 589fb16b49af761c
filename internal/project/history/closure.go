package history

import (
	"context"
	"slices"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/cache/remote"
	"github.com/vrift/vrift/internal/project/snapshot"
	"github.com/vrift/vrift/internal/store/tree"
)

const (
	maxDirectoryBytes = 256 << 20
	// batchSize is how many objects are transferred between steps of the meter.
	batchSize = 1024
)

type transfer func(context.Context, []remote.Object) (remote.Traffic, error)

// move transfers the objects of a state that this exchange has not met yet. It
// goes level by level, so that round trips grow with a tree's depth alone.
func (x *exchange) move(ctx context.Context, s builtState, carry transfer) error {
	var files, level []remote.Object
	meet := func(e tree.Entry) {
		o, list := remote.Object{Digest: e.Digest, Size: e.Size}, &files
		if e.IsDir() {
			o.Size, o.Limit, list = remote.AnySize, maxDirectoryBytes, &level
		}
		if !e.IsSymlink() && !x.seen[o] {
			x.seen[o], *list = true, append(*list, o)
		}
	}
	for _, top := range []root{s.Files, s.Virtual} {
		if !top.Digest.IsZero() {
			meet(top.entry())
		}
	}
	for depth := 0; len(level) > 0; depth++ {
		if depth > tree.MaxDepth {
			return errcode.New(tree.TooDeep, "a commit nests directories more than %d deep, which is the limit", tree.MaxDepth)
		}
		dirs := level
		level = nil
		if err := x.carryAll(ctx, dirs, carry); err != nil {
			return err
		}
		for _, dir := range dirs {
			entries, err := tree.Read(x.store, dir.Digest)
			if err != nil {
				return err
			}
			for _, e := range entries {
				if e.BindingParent || snapshot.IsControlName(e.Name) {
					return errcode.New(errcode.Damaged, "a commit holds %q, which no commit may, as it could reach the state of Git or vrift; "+
						"it was not transferred. Rename or exclude that where the commit is published", e.Name)
				}
				meet(e)
			}
		}
	}
	return x.carryAll(ctx, files, carry)
}

func (x *exchange) carryAll(ctx context.Context, objects []remote.Object, carry transfer) error {
	if carry == nil {
		return nil
	}
	for batch := range slices.Chunk(objects, batchSize) {
		traffic, err := carry(ctx, batch)
		if x.result.Add(traffic); err != nil {
			return err
		}
		for _, o := range batch {
			x.meter.Add(max(o.Size, 0))
		}
	}
	return nil
}

// assume notes that both sides have the objects of a commit's state, unless
// its directories cannot be read here.
func (x *exchange) assume(ctx context.Context, s builtState) {
	if x.move(ctx, s, nil) != nil {
		clear(x.seen)
	}
}
