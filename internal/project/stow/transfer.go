// Package stow moves files between a workspace's plain and virtual parts.
//
// Every operation makes the new copy durable before it gives up the old one,
// so a crash at any point leaves at least one whole copy.
package stow

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/filelock"
	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/project/registry"
	"github.com/vrift/vrift/internal/store/home"
	"github.com/vrift/vrift/internal/store/scan"
	"github.com/vrift/vrift/internal/store/tree"
	"github.com/vrift/vrift/internal/vfs/state"
)

// Codes of this package's refusals.
const (
	InvalidPath errcode.Code = "invalid_path" // not a path that the operation may act on
	Tracked     errcode.Code = "tracked"      // Git tracks files there
)

// Workspace is an open workspace.
type Workspace struct {
	home   home.Home
	id     string
	root   string
	store  *cas.Store
	volume *state.Volume
}

// Open opens the registered workspace id, which is at root.
func Open(h home.Home, id, root string) (*Workspace, error) {
	store, err := h.Store()
	if err != nil {
		return nil, err
	}
	v, err := state.Open(root, store)
	if err != nil {
		return nil, err
	}
	return &Workspace{home: h, id: id, root: root, store: store, volume: v}, nil
}

// Close releases the workspace.
func (w *Workspace) Close() error { return w.volume.Close() }

// takeTurn waits for any other Stow, Hydrate or Eject of the workspace. Each
// gives up one copy on the strength of the other, so two at once could lose both.
func (w *Workspace) takeTurn() (end func(), err error) {
	name := filepath.Join(w.root, state.Dir, "transfer.lock")
	lock, err := filelock.Open(name, os.O_RDWR|os.O_CREATE, unix.LOCK_EX)
	if err == nil && !exists(name) {
		filelock.Close(lock)
		err = fs.ErrNotExist
	}
	if errors.Is(err, fs.ErrNotExist) {
		err = errcode.New(errcode.NotFound, "the workspace %s was ejected or removed meanwhile", w.root)
	}
	if err != nil {
		return nil, err
	}
	return func() { filelock.Close(lock) }, nil
}

// Result describes what was moved or copied.
type Result struct {
	Path  string `json:"path"`  // where it is now
	Files int64  `json:"files"` // symbolic links included
	Bytes int64  `json:"bytes"`
	// Replaced lists the bound files that a merge dropped for real ones of their names.
	Replaced []string `json:"replaced,omitempty"`
}

func (w *Workspace) describe(path string, e tree.Entry) (Result, error) {
	r := Result{Path: path}
	err := tree.Walk(w.store, e, func(_ string, e tree.Entry) error {
		if !e.IsDir() {
			r.Files++
			r.Bytes += e.Size
		}
		return nil
	})
	return r, err
}

// Ingest copies the plain directory or file source to vpath, a path in /vrift
// that is free or an empty directory. It leaves out vrift's own state.
func (w *Workspace) Ingest(ctx context.Context, source, vpath string) (Result, error) {
	rel, err := virtualRel(vpath)
	if err != nil {
		return Result{}, err
	}
	if source, err = realPath(source); err != nil {
		return Result{}, err
	}
	if err := w.checkFree(rel); err != nil {
		return Result{}, err
	}
	e, err := w.ingest(ctx, "storing", source, scan.IngestOptions{Skip: func(rel string, isDir bool) bool {
		return path.Base(rel) == state.Dir || isDir && slices.Contains(w.stateDirs(), filepath.Join(source, rel))
	}})
	if err == nil {
		err = w.checkFree(rel) // again, because storing takes a while
	}
	if err == nil && rel == "" && !e.IsDir() {
		err = errcode.New(InvalidPath, "%s is no directory; name the file's place, such as %s/%s", source, virtualRoot, e.Name)
	}
	if err == nil {
		err = w.volume.Graft(state.Virtual, rel, e)
	}
	if err != nil {
		return Result{}, err
	}
	return w.describe(path.Join(virtualRoot, rel), e)
}

// checkFree fails if a graft at rel in /vrift would replace any file.
func (w *Workspace) checkFree(rel string) error {
	for at := rel; ; at = parent(at) {
		e, err := w.volume.Entry(state.Virtual, at)
		if absent(err) {
			if parent(at) == "" {
				return nil
			}
			continue
		}
		var children []tree.Entry
		if err == nil && e.IsDir() && at == rel {
			children, err = tree.Read(w.store, e.Digest)
		}
		if err == nil && (!e.IsDir() || len(children) > 0) {
			taken := path.Join(virtualRoot, at)
			err = errcode.New(errcode.Exists, "%s already exists; choose another path, or remove it with `vrift run rm -r`", taken)
		}
		return err
	}
}

// Export copies vpath, a path in /vrift, to dest, which must not exist.
func (w *Workspace) Export(ctx context.Context, vpath, dest string) (Result, error) {
	rel, err := virtualRel(vpath)
	if err != nil {
		return Result{}, err
	}
	e, err := w.volume.Entry(state.Virtual, rel)
	if absent(err) {
		return Result{}, errcode.New(errcode.NotFound, "%s does not exist in the workspace %s; `vrift run ls %s` shows what does", vpath, w.root, virtualRoot)
	}
	if err != nil {
		return Result{}, err
	}
	if dest, err = realLocation(dest); err != nil {
		return Result{}, err
	}
	if err := checkPlain(dest); err != nil {
		return Result{}, err
	}
	return w.export(ctx, e, dest)
}

func (w *Workspace) ingest(ctx context.Context, label, source string, opts scan.IngestOptions) (tree.Entry, error) {
	opts.Progress = ui.StartMeter(label)
	defer opts.Progress.Stop()
	return scan.Ingest(ctx, w.store, source, opts)
}

func (w *Workspace) export(ctx context.Context, e tree.Entry, dest string) (Result, error) {
	meter := ui.StartMeter("writing")
	defer meter.Stop()
	if err := os.MkdirAll(filepath.Dir(dest), 0o777); err != nil {
		return Result{}, err
	}
	temp, done := registry.At(w.home.Dir).Scratch(filepath.Dir(dest))
	defer done()
	if err := tree.ExportVia(ctx, w.store, e, temp, dest, meter); err != nil {
		if errors.Is(err, cas.ErrDamaged) {
			err = errcode.New(errcode.Damaged, "%w; rebuild or ingest that file again to repair it", err)
		}
		return Result{}, err
	}
	return w.describe(dest, e)
}

func (w *Workspace) stateDirs() []string { return []string{w.home.Dir, w.home.CASRoot} }

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// sameContent reports whether two entries are equal but for their names.
func sameContent(a, b tree.Entry) bool {
	a.Name = b.Name
	return a == b
}

func hasComponent(rel string, names ...string) bool {
	return slices.ContainsFunc(strings.Split(rel, "/"), func(part string) bool { return slices.Contains(names, part) })
}
