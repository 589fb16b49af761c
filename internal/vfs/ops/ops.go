// Package ops performs file operations for a run's processes, with the
// results, errors and permission checks that the kernel would give if the
// virtual paths were real.
package ops

import (
	"errors"
	"os"
	"runtime"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/fspath"
	"github.com/vrift/vrift/internal/vfs/resolve"
	"github.com/vrift/vrift/internal/vfs/state"
	"github.com/vrift/vrift/manifest"
)

// Caller is the process that an operation is performed for.
type Caller interface {
	// TID names the calling thread in /proc. It is 0 for this process.
	TID() int
	Creds() *resolve.Creds
	Umask() uint32
}

// Handles knows what the kernel does not about other processes' descriptors.
// A link is one such as /proc/1/fd/2, /proc/1/cwd or /proc/1/exe.
type Handles interface {
	// Number returns the virtual inode number behind a link to the CAS object
	// with that real inode number, or 0.
	Number(link string, object uint64) uint64
	// Virtual reports whether a link into the shadow came from a virtual path.
	Virtual(link string) bool
}

// FS is the file system that one run sees.
type FS struct {
	Volume *state.Volume
	View   *resolve.View

	handles Handles
	stable  bool
	own     *resolve.Creds
	bound   atomic.Bool // there were bindings when last seen
}

// New returns the file system of a run in vol's workspace. This process must
// have a umask of 0.
func New(vol *state.Volume, stable bool, handles Handles) (*FS, error) {
	groups, _ := os.Getgroups()
	fs := &FS{
		Volume: vol, View: resolve.NewView(vol.Root(), vol.Store().Root(), vol.Device(), stable),
		handles: handles, stable: stable, own: resolve.NewCreds(os.Geteuid(), os.Getegid(), groups),
	}
	return fs, fs.locked(fs.Self(), nil, func(op *Op, _ []Place) error {
		return op.tx.Load(manifest.ID(state.Bound))
	})
}

type self struct{ creds *resolve.Creds }

func (self) TID() int                { return 0 }
func (s self) Creds() *resolve.Creds { return s.creds }
func (self) Umask() uint32           { return 0 }

// Self returns this process as a caller.
func (fs *FS) Self() Caller { return self{fs.own} }

// Root returns the workspace's directory as the run sees it.
func (fs *FS) Root() string {
	if fs.stable {
		return resolve.StableRoot
	}
	return fs.Volume.Root()
}

// Visible returns a real path as the run sees it.
func (fs *FS) Visible(path string) string {
	if rest, ok := fspath.Cut(path, fs.Volume.Root()); ok {
		return fs.Root() + rest
	}
	return path
}

// Op is one operation in progress.
type Op struct {
	fs     *FS
	caller Caller
	tx     *state.Tx // nil if every place is plain
}

// With finds the places that paths lead to, and calls do with them. They stay
// valid meanwhile: unless all are plain, do runs with the volume's lock.
func (fs *FS) With(c Caller, paths []Path, do func(op *Op, places []Place) error) error {
	op := &Op{fs: fs, caller: c}
	var places []Place
	plain := false
	try := func(reader unsafe.Pointer) {
		places, plain = places[:0], true
		for i := range paths {
			p := op.locate(reader, &paths[i])
			places = append(places, p)
			plain = plain && (p.Kind == resolve.Plain && p.Mirror == 0 || p.Kind == resolve.Failed)
		}
	}
	if _, virtual := fspath.Cut(paths[0].Name, resolve.VirtualRoot); !virtual && !fs.Volume.Peek(try) {
		// Do not get in the way of a program that is deleting .vrift.
		if plain = false; !fs.bound.Load() && fs.Volume.Vanishing() {
			try(nil)
		}
	}
	if plain {
		return do(op, places)
	}
	return fs.locked(c, paths, do)
}

func (fs *FS) locked(c Caller, paths []Path, do func(op *Op, places []Place) error) error {
	return fs.Volume.Do(func(tx *state.Tx) error {
		op := &Op{fs: fs, caller: c, tx: tx}
		places := make([]Place, len(paths))
		for i := range paths {
			if err := op.locateLocked(&paths[i], &places[i]); err != nil {
				return err
			}
		}
		tx.Node(manifest.ID(state.Bound)) // finds damage now; found after do, it would make do run twice
		err := do(op, places)
		fs.bound.Store(!tx.Node(manifest.ID(state.Bound)).Empty)
		return err
	})
}

// asCaller performs a real call on a plain path with the caller's identity,
// which differs from ours only if the run began as root.
func (op *Op) asCaller(call func() error) error {
	c, own := op.caller.Creds(), op.fs.own
	if c.UID() == own.UID() && c.GID() == own.GID() {
		return call()
	}
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	become(c)
	defer become(own)
	return call()
}

// become changes the identity with which this thread, and no other, reaches files.
func become(c *resolve.Creds) {
	_, _, _ = unix.Setgroups(c.Groups()), unix.Setfsgid(int(c.GID())), unix.Setfsuid(int(c.UID()))
}

// Errno returns what a process is told of err. It is not exact if the failure
// is vrift's own, which the user should hear more about.
func Errno(err error) (errno unix.Errno, exact bool) {
	if errors.As(err, &errno) {
		return errno, true
	}
	return unix.EIO, false
}
