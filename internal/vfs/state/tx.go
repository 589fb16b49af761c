package state

import (
	"errors"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/store/inflight"
	"github.com/vrift/vrift/internal/store/tree"
	"github.com/vrift/vrift/internal/vfs/hotcache"
	"github.com/vrift/vrift/manifest"
)

// Node is an inode of the tree.
type Node = hotcache.Node

// Tx is exclusive access to a volume, valid during Volume.Do. Its methods keep
// the shadow and the manifest in step. They check no permissions, and expect
// names to be free or present as the operation needs.
type Tx struct {
	*hotcache.Table
	v   *Volume
	now int64
	fds []int

	pinned []inflight.Ref // the objects that this change has come to refer to
}

func (tx *Tx) release() {
	for _, fd := range tx.fds {
		_ = unix.Close(fd)
	}
}

// Now returns the time that the kernel would give a file written now. No clock
// tells that: it lags behind the precise one and may be ahead of the coarse one,
// and build tools compare these times with those of real files.
func (tx *Tx) Now() int64 {
	if tx.now == 0 {
		var st unix.Stat_t
		fd := int(tx.v.journal.File.Fd())
		_, _, _ = unix.Syscall6(unix.SYS_UTIMENSAT, uintptr(fd), 0, 0, 0, 0, 0)
		_ = unix.Fstat(fd, &st)
		tx.now = st.Mtim.Nano()
	}
	return tx.now
}

// Path returns an inode's area and its path below that. The path of an inode
// with several names is one of them; ok is false if it has none.
func (tx *Tx) Path(id manifest.ID) (area Area, rel string, ok bool) {
	parts := make([]string, 0, 8)
	for id != hotcache.RootVirtual && id != hotcache.RootBound {
		own, named := tx.Name(id)
		if !named {
			return 0, "", false
		}
		parts, id = append(parts, own.Name), own.Dir
	}
	slices.Reverse(parts)
	return Area(id), strings.Join(parts, "/"), true
}

// At is a real path, relative to a directory descriptor.
type At struct {
	FD   int
	Path string
}

// String returns a path for the calls that take no descriptor.
func (a At) String() string { return "/proc/self/fd/" + strconv.Itoa(a.FD) + "/" + a.Path }

// Lstat returns the status of the file at a.
func (a At) Lstat() (st unix.Stat_t, err error) {
	return st, unix.Fstatat(a.FD, a.Path, &st, unix.AT_SYMLINK_NOFOLLOW)
}

// Shadow returns where an inode is, or would be, in the shadow.
func (tx *Tx) Shadow(id manifest.ID) At { return tx.ShadowIn(id, "") }

// ShadowIn returns where a name in a directory is, or would be, in the shadow.
// The result leads nowhere if the directory has been removed.
func (tx *Tx) ShadowIn(dir manifest.ID, name string) At {
	area, rel, ok := tx.Path(dir)
	if !ok {
		return At{FD: int(tx.v.dir.Fd())}
	}
	at := At{int(tx.v.dir.Fd()), shadowRoots[manifest.ID(area)]}
	for _, part := range []string{rel, name} {
		if part != "" {
			at.Path += "/" + part
		}
	}
	// A tree may be deeper than one path can say.
	const longest = unix.PathMax - 64
	for len(at.Path) > longest {
		cut := strings.LastIndexByte(at.Path[:longest], '/')
		fd, err := unix.Openat(at.FD, at.Path[:cut], unix.O_PATH|unix.O_CLOEXEC, 0)
		if err != nil {
			return At{FD: at.FD}
		}
		tx.fds = append(tx.fds, fd)
		at = At{fd, at.Path[cut+1:]}
	}
	return at
}

// Update stores an inode whose metadata or backing has changed.
func (tx *Tx) Update(n manifest.Inode) {
	tx.Put(n)
	for _, l := range tx.Names(n.ID) {
		tx.soil(l.Dir)
	}
}

// soil notes that a directory, and so each one above it, no longer equals the
// object that it came from.
func (tx *Tx) soil(dir manifest.ID) {
	if n := tx.Node(dir); n.Is(manifest.Hashed) {
		n.Flags &^= manifest.Hashed
		tx.Update(n.Inode)
	}
}

// touch notes that a directory has gained or lost a name.
func (tx *Tx) touch(dir manifest.ID) {
	tx.soil(dir)
	n := tx.Node(dir)
	n.Mtime, n.Ctime = tx.Now(), tx.Now()
	tx.Put(n.Inode)
}

func inodeOf(e tree.Entry) manifest.Inode {
	n := manifest.Inode{
		Mode: e.Mode, UID: owner.uid, GID: owner.gid, Size: e.Size,
		Atime: e.Mtime, Mtime: e.Mtime, Ctime: e.Mtime, Digest: e.Digest, Target: e.Target,
	}
	if e.IsDir() && !e.Digest.IsZero() {
		n.Flags = manifest.Unloaded | manifest.Hashed
	}
	if e.IsDir() && e.BindingParent {
		n.Flags |= manifest.BindingParent
	}
	return n
}

// Load reads a directory's entries from its CAS object, unless that is done.
func (tx *Tx) Load(dir manifest.ID) error {
	n := tx.Node(dir)
	if !n.Is(manifest.Unloaded) {
		return nil
	}
	entries, err := tree.Read(tx.v.store, n.Digest)
	if err != nil {
		return tx.about(dir, err)
	}
	text := 0
	for _, e := range entries {
		text += len(e.Name) + len(e.Target)
	}
	if err := tx.Reserve(len(entries), text); err != nil {
		return err
	}
	for _, e := range slices.Backward(entries) { // listings run newest first
		if n.Is(manifest.BindingParent) && IsGit(e.Name) {
			continue
		}
		tx.Link(dir, e.Name, tx.Table.Add(inodeOf(e)).ID) // the directory's pin covers it
	}
	n.Flags &^= manifest.Unloaded
	n.Size = 0
	tx.Put(n.Inode)
	return nil
}

// about names the virtual file that a store error is about.
func (tx *Tx) about(id manifest.ID, err error) error {
	var errno unix.Errno
	if errors.As(err, &errno) {
		return err
	}
	area, rel, _ := tx.Path(id)
	if area == Virtual {
		rel = "/vrift/" + rel
	}
	return &os.PathError{Op: "read", Path: rel, Err: err}
}
