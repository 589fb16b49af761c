// Package observetest provides a view of the real file system, for tests of
// what is built on package observe.
package observetest

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/vfs/observe"
	"github.com/vrift/vrift/internal/vfs/portable"
)

// View is an observe.View in which nothing is virtual.
type View struct{ Store *cas.Store }

func bare(err error) error {
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno
	}
	return err
}

// Look implements observe.View.
func (View) Look(path string, follow bool) (info observe.Info, err error) {
	if dir, err := filepath.EvalSymlinks(filepath.Dir(path)); err == nil {
		info.Path = filepath.Join(dir, filepath.Base(path))
	}
	if target, err := filepath.EvalSymlinks(path); err == nil && follow {
		info.Path = target
	}
	stat, err := os.Lstat(info.Path)
	if err != nil {
		return info, bare(err)
	}
	st := stat.Sys().(*syscall.Stat_t)
	info.Mode, info.Size, info.Dev, info.Ino = st.Mode, st.Size, st.Dev, st.Ino
	info.Nlink = uint64(st.Nlink) //nolint:unconvert // 32 bits on arm64
	info.Mtime, info.Ctime = st.Mtim.Nano(), st.Ctim.Nano()
	info.Target, _ = os.Readlink(info.Path)
	return info, nil
}

// List implements observe.View.
func (v View) List(path string) ([]observe.Name, error) {
	entries, err := os.ReadDir(path)
	var names []observe.Name
	for _, e := range entries {
		info, _ := v.Look(filepath.Join(path, e.Name()), false)
		names = append(names, observe.Name{Name: e.Name(), Type: uint8(info.Mode >> 12)})
	}
	return names, bare(err)
}

// Open implements observe.View.
func (View) Open(path string) (*os.File, error) {
	f, err := os.Open(path)
	return f, bare(err)
}

// Install implements observe.View.
func (v View) Install(path string, d cas.Digest, _ int64, perm uint32, edit portable.Edit) error {
	data, err := v.Store.ReadAll(d)
	if err != nil {
		return err
	} else if edit.Data != nil {
		data = edit.Data
	}
	_ = os.Remove(path)
	if err := os.WriteFile(path, data, 0o600); err != nil {
		return bare(err)
	}
	return v.Chmod(path, perm)
}

// Amend implements observe.View.
func (View) Amend(path string, edit portable.Edit, _ bool) error {
	return bare(os.WriteFile(path, edit.Data, 0o600))
}

// Mkdir implements observe.View.
func (View) Mkdir(path string, perm uint32) error { return bare(os.Mkdir(path, fs.FileMode(perm))) }

// Symlink implements observe.View.
func (View) Symlink(target, path string) error { return syscall.Symlink(target, path) }

// Chmod implements observe.View.
func (View) Chmod(path string, perm uint32) error { return syscall.Chmod(path, perm) }

// Remove implements observe.View.
func (View) Remove(path string) error { return bare(os.Remove(path)) }

// Rename implements observe.View.
func (View) Rename(from, to string) error { return syscall.Rename(from, to) }
