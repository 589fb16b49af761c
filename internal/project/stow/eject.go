package stow

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/cache/toolchain/builtin"
	"github.com/vrift/vrift/internal/project/buildindex"
	"github.com/vrift/vrift/internal/project/registry"
	"github.com/vrift/vrift/internal/store/private"
	"github.com/vrift/vrift/internal/store/scan"
	"github.com/vrift/vrift/internal/store/tree"
	"github.com/vrift/vrift/internal/vfs/liverun"
	"github.com/vrift/vrift/internal/vfs/runclient"
	"github.com/vrift/vrift/internal/vfs/state"
)

// Ejection says where a workspace's virtual parts went.
type Ejection struct {
	Path     string   `json:"path"`
	Hydrated []Result `json:"hydrated"`
	Virtual  *Result  `json:"virtual"`  // the copy of /vrift, if one was made
	Catalog  string   `json:"catalog"`  // the directory that keeps the catalog, if there was one
	Previous string   `json:"previous"` // the directory that keeps the trees that were set aside, if any
	Hidden   []string `json:"hidden"`   // the bindings that real entries hid, which are merged into those
}

// Eject turns the workspace into an ordinary directory.
// Bindings become plain. Unless discardVirtual is set, what /vrift holds
// besides an earlier release's build directories is copied into the directory. The catalog, as
// the only record of commits, moves to the home, and so do trees that were set
// aside. After a failure the workspace still works, and Eject can be repeated.
func (w *Workspace) Eject(ctx context.Context, discardVirtual bool) (Ejection, error) {
	done, reg := Ejection{Path: w.root}, registry.At(w.home.Dir)
	if runclient.Run() {
		return done, errcode.New(tree.InUse, "a workspace cannot be ejected from within `vrift run` or `vrift shell`; leave that first")
	}
	end, err := w.takeTurn()
	if err != nil {
		return done, err
	}
	defer end()
	if err := reg.CheckRelease(w.id); err != nil {
		return done, err
	}
	if err := liverun.Check(w.root); err != nil {
		return done, fmt.Errorf("%w; end it first", err)
	}
	bulk, err := w.hydrateBulk("")
	if err != nil {
		return done, err
	}
	bindings, err := w.volume.Bindings()
	if err == nil {
		done.Hidden = slices.DeleteFunc(append([]string{}, bindings...), w.shows)
		done.Hydrated, err = w.hydrateAll(ctx, slices.DeleteFunc(bindings, func(b string) bool { return !w.shows(b) }))
		done.Hydrated = append(done.Hydrated, bulk...)
	}
	for _, b := range done.Hidden {
		if err == nil && exists(filepath.Join(w.root, b)) {
			_, err = w.merge(ctx, b)
		}
	}
	if err == nil && !discardVirtual {
		done.Virtual, err = w.saveVirtual(ctx)
	}
	if err == nil {
		done.Catalog, err = w.saveInHome(ctx, w.id, "catalog.db")
	}
	if err == nil && done.Catalog != "" {
		err = w.saveRuns(ctx, done.Catalog)
	}
	if err == nil && !discardVirtual {
		done.Previous, err = w.saveInHome(ctx, w.id+"-previous", state.AsidePrefix)
	}
	if err == nil {
		err = discard(filepath.Join(w.root, state.Dir))
	}
	if err == nil {
		err = reg.Release(w.id)
	}
	return done, err
}

func (w *Workspace) saveVirtual(ctx context.Context) (*Result, error) {
	root, err := w.volume.Entry(state.Virtual, "")
	if err != nil {
		return nil, err
	}
	children, err := tree.Read(w.store, root.Digest)
	children = slices.DeleteFunc(children, func(e tree.Entry) bool { return builtin.All.IsFormerRoot(virtualRoot + "/" + e.Name) })
	if err != nil || len(children) == 0 {
		return nil, err
	}
	batch := w.store.NewBatch()
	defer batch.Discard()
	if root, err = tree.Write(batch, root, children); err == nil {
		err = batch.Commit()
	}
	if err != nil {
		return nil, err
	}
	r, err := w.export(ctx, root, freeName(filepath.Join(w.root, "vrift-files")))
	return &r, err
}

// saveInHome copies the entries of .vrift that start with prefix, if there are
// any, to a new directory in the home. It goes by way of the store, since the
// home may be on another file system.
func (w *Workspace) saveInHome(ctx context.Context, name, prefix string) (string, error) {
	control := filepath.Join(w.root, state.Dir)
	entries, err := os.ReadDir(control)
	if err != nil || !slices.ContainsFunc(entries, func(e os.DirEntry) bool { return strings.HasPrefix(e.Name(), prefix) }) {
		return "", err
	}
	e, err := scan.Ingest(ctx, w.store, control, scan.IngestOptions{
		SkipSpecial: true,
		Skip:        func(rel string, _ bool) bool { return !strings.HasPrefix(rel, prefix) },
	})
	if err != nil {
		return "", err
	}
	r, err := w.export(ctx, e, freeName(filepath.Join(w.home.Dir, "ejected", name)))
	return r.Path, err
}

// saveRuns copies to dir the private files with the runs' whole records, and the
// runs that the catalog has yet to take in.
func (w *Workspace) saveRuns(ctx context.Context, dir string) error {
	from, err := filepath.EvalSymlinks(private.Dir(w.root))
	if err != nil {
		return nil //nolint:nilerr // the link leads to a store that is gone
	}
	e, err := scan.Ingest(ctx, w.store, from, scan.IngestOptions{
		SkipSpecial: true,
		Skip:        func(rel string, _ bool) bool { return !buildindex.IsPrivateFile(rel) },
	})
	if err == nil {
		_, err = w.export(ctx, e, filepath.Join(dir, "private"))
	}
	return err
}

func freeName(path string) string {
	free := path
	for n := 2; exists(free); n++ {
		free = fmt.Sprintf("%s-%d", path, n)
	}
	return free
}
