package daemon

import (
	"context"
	"errors"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/store/home"
	"github.com/vrift/vrift/internal/vfs/state"
	"github.com/vrift/vrift/internal/vfs/stowed"
)

// Sync returns once every idle file in the shadow of the workspace at root is
// promoted. It does the work in this process, so the daemon's state does not
// matter, and leaves files that are still open to the daemon.
func Sync(ctx context.Context, h home.Home, root string) (state.Promotion, error) {
	v, err := openRescanned(root, h.CASRoot)
	if err != nil {
		return state.Promotion{}, err
	}
	defer v.Close()
	if err := ctx.Err(); err != nil {
		return state.Promotion{}, err
	}
	result, err := v.Promote(0)
	_ = stowed.Of(root, v.Store()).Refresh() // if this fails, stowed.json keeps an earlier state
	if err == nil && result.Waiting > 0 {
		_ = Notify(h, root) // failing that, the next run or sync promotes them
	}
	return result, err
}

// openRescanned opens a volume and adopts what its shadow holds.
func openRescanned(root, casRoot string) (*state.Volume, error) {
	store, err := cas.Open(casRoot)
	if err != nil {
		return nil, err
	}
	store.Release()
	v, err := state.Open(root, store)
	if err != nil {
		return nil, err
	}
	if err := v.Rescan(); err != nil {
		return nil, errors.Join(err, v.Close())
	}
	return v, nil
}
