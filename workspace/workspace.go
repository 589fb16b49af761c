// Package workspace registers, forks and removes vrift workspaces.
//
// A workspace is a directory with a .rift marker and a row in the user's
// registry. Every method that takes a directory acts on the nearest workspace
// at or above it; an empty one means the current directory. A Git checkout below a
// workspace is no part of it, unless it is a submodule or a build has fetched it.
//
// In a program that was started by `vrift run`, the whole process sees the real
// disk, without /vrift and bindings, for as long as a method is running.
package workspace

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/project/registry"
	"github.com/vrift/vrift/internal/store/home"
	"github.com/vrift/vrift/internal/vfs/runclient"
)

// Workspace is a registered directory.
type Workspace struct {
	ID        string    `json:"id"`                  // a ULID
	ParentID  string    `json:"parent_id,omitempty"` // empty for a source root
	Path      string    `json:"path"`                // absolute and free of symlinks
	CreatedAt time.Time `json:"created_at"`
}

// Manager acts on the workspaces of one vrift home. It holds nothing open, and
// any number of goroutines and processes may use a home at once.
type Manager struct {
	home     home.Home
	registry registry.Registry
}

// Open returns the Manager of the home that the environment names: VRIFT_HOME,
// or else vrift under XDG_DATA_HOME.
func Open() (*Manager, error) {
	return manage(home.Open())
}

// OpenAt returns the Manager of the vrift home in dir, and creates that if needed.
func OpenAt(dir string) (*Manager, error) { return manage(home.At(dir)) }

func manage(h home.Home, err error) (*Manager, error) {
	if err != nil {
		return nil, err
	}
	m := &Manager{home: h, registry: registry.At(h.Dir)}
	m.registry.Separate = m.separate
	return m, nil
}

// ErrorCode returns the stable code of an error from this package, the same
// that the command line reports: "missing_marker", for example.
func ErrorCode(err error) string { return string(errcode.Of(err)) }

// Resolve returns the workspace that dir belongs to. It changes nothing, and
// fails if the nearest marker and the registry disagree.
func (m *Manager) Resolve(dir string) (Workspace, error) {
	defer runclient.Leave()()
	rec, err := m.resolve(dir)
	return Workspace(rec), err
}

func (m *Manager) resolve(dir string) (registry.Record, error) {
	dir, err := realDir(dir)
	if err != nil {
		return registry.Record{}, err
	}
	return m.registry.Resolve(dir)
}

// List returns the workspaces forked directly from dir's, oldest first.
func (m *Manager) List(dir string) ([]Workspace, error) {
	defer runclient.Leave()()
	rec, err := m.resolve(dir)
	if err != nil {
		return nil, err
	}
	return published(m.registry.Children(rec.ID))
}

// Ancestors returns the parent of dir's workspace, its parent, and so on up to
// the source root.
func (m *Manager) Ancestors(dir string) ([]Workspace, error) {
	defer runclient.Leave()()
	rec, err := m.resolve(dir)
	if err != nil {
		return nil, err
	}
	return published(m.registry.Ancestors(rec))
}

func published(records []registry.Record, err error) ([]Workspace, error) {
	list := make([]Workspace, len(records))
	for i, rec := range records {
		list[i] = Workspace(rec)
	}
	return list, err
}

// realDir returns dir as an absolute path without symlinks.
func realDir(dir string) (string, error) {
	path, err := absolute(dir)
	var info fs.FileInfo
	if err == nil {
		info, err = os.Stat(path)
	}
	switch {
	case errors.Is(err, fs.ErrNotExist) && (dir == "" || dir == "."):
		return "", errcode.New(errcode.NotFound, "the current directory no longer exists; change to another")
	case errors.Is(err, fs.ErrNotExist):
		return "", errcode.New(errcode.NotFound, "the directory %s does not exist", dir)
	case err == nil && !info.IsDir():
		return "", errcode.New(errcode.Usage, "%s is not a directory", dir)
	}
	return path, err
}

// absolute resolves as much of path as exists, so that ".." means what it does
// to any other program. Within a run, it maps the run's own paths back to the
// workspace.
func absolute(path string) (string, error) {
	if !filepath.IsAbs(path) {
		cwd, err := unix.Getwd()
		if err != nil {
			return "", err
		}
		path = cwd + "/" + path
	}
	return registry.RealPath(runclient.RealDir(path)), nil
}
