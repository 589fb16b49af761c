package relocate

import (
	"context"
	"math"
	"path"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/parallel"
	"github.com/vrift/vrift/internal/cache/toolchain/cargo"

	"github.com/vrift/vrift/internal/store/tree"
	"github.com/vrift/vrift/internal/vfs/state"
)

// LeavePath has Cargo rebuild what holds the path that the workspace at root
// was moved or copied from. Unlike target/, those files are out of the user's
// sight; and unlike the user's own virtual files, they can be made again.
func LeavePath(root, former string, store *cas.Store) error {
	vol, err := state.Open(root, store)
	if err != nil {
		return err
	}
	defer vol.Close()
	cargoDir := path.Base(cargo.FormerRoot)
	built, err := vol.Entry(state.Virtual, cargoDir)
	if errcode.Of(err) == errcode.NotFound {
		return nil
	} else if err != nil {
		return err
	}
	survey := Survey{
		Move: NewMove(root, former), Store: store, Pool: parallel.New(context.Background()), Began: math.MaxInt64,
	}
	defer survey.Pool.Stop(nil)
	found, _, err := survey.Run(map[string]tree.Entry{"": built})
	if err != nil || len(found.Files) == 0 {
		return err
	}
	batch, draft := store.NewBatch(), tree.NewDraft(store, built)
	defer batch.Discard()
	if _, err = survey.Move.Apply(store, batch, draft, found.Files, nil); err == nil {
		built, err = draft.Write(batch)
	}
	if err == nil {
		err = batch.Commit()
	}
	if err != nil {
		return err
	}
	return vol.Graft(state.Virtual, cargoDir, built)
}
