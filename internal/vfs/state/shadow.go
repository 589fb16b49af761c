package state

import (
	"errors"
	"math/rand/v2"
	"os"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/fileio"
	"github.com/vrift/vrift/manifest"
)

// LivesInShadow reports whether a real file in the shadow, and not the record,
// has n's content and metadata.
func LivesInShadow(n Node) bool {
	return n.Is(manifest.Shadowed) && !n.IsDir() && n.Type() != unix.S_IFLNK
}

// Promoted reports whether n is a file whose content is a CAS object.
func Promoted(n Node) bool { return n.Type() == unix.S_IFREG && !n.Is(manifest.Shadowed) }

// Object opens the content of a promoted file.
func (tx *Tx) Object(n Node) (*os.File, error) {
	f, err := tx.v.store.Open(n.Digest, n.Size)
	if err != nil {
		return nil, tx.about(n.ID, err)
	}
	return f, nil
}

// Materialize makes an inode exist in the shadow, under each of its names.
func (tx *Tx) Materialize(id manifest.ID) error { return tx.materialize(tx.Node(id), true) }

// PrepareWrite is Materialize for a file that is about to be changed. Without
// keep, a promoted file's content is left behind.
func (tx *Tx) PrepareWrite(id manifest.ID, keep bool) error {
	if err := tx.materialize(tx.Node(id), keep); err != nil {
		return err
	}
	tx.Stamp(id)
	if n := tx.Node(id); n.Is(manifest.Hashed) {
		n.Flags &^= manifest.Hashed
		tx.Put(n.Inode)
	}
	return nil
}

func (tx *Tx) materialize(n Node, keep bool) error {
	if n.Is(manifest.Shadowed) {
		return nil
	}
	if n.Links == 0 {
		return unix.ENOENT
	}
	names := tx.Names(n.ID)
	for _, l := range names {
		if err := tx.Materialize(l.Dir); err != nil {
			return err
		}
	}
	tx.Begin()
	at := tx.Shadow(n.ID)
	var err error
	switch n.Type() {
	case unix.S_IFDIR:
		if err = unix.Mkdirat(at.FD, at.Path, shadowDirMode); errors.Is(err, unix.EEXIST) {
			err = nil
		}
	case unix.S_IFLNK:
		err = unix.Symlinkat(n.Target, at.FD, at.Path)
	default:
		err = tx.copyUp(n, at, keep)
	}
	for i := 1; i < len(names) && err == nil; i++ {
		other := tx.ShadowIn(names[i].Dir, names[i].Name)
		err = unix.Linkat(at.FD, at.Path, other.FD, other.Path, 0)
	}
	if err != nil {
		return err
	}
	st, err := at.Lstat()
	if err != nil {
		return err
	}
	n.Flags |= manifest.Shadowed
	n.ShadowIno = st.Ino
	if !LivesInShadow(n) {
		tx.Put(n.Inode)
		return nil
	}
	n.ShadowCtime = st.Ctim.Nano()
	tx.Update(n.Inode)
	return nil
}

func (tx *Tx) copyUp(n Node, to At, keep bool) error {
	temp, err := tx.Copy(n, keep)
	if err != nil {
		return err
	}
	return unix.Renameat(temp.FD, temp.Path, to.FD, to.Path)
}

// temp returns a free name outside the shadow, on its file system.
func (tx *Tx) temp() At {
	fd := int(tx.v.dir.Fd())
	_ = unix.Mkdirat(fd, tempDir, 0o700)
	return At{fd, tempDir + "/" + strconv.FormatUint(rand.Uint64(), 36)}
}

// Copy writes a promoted file, with its metadata, to a temporary file that the
// caller renames or removes.
func (tx *Tx) Copy(n Node, keep bool) (At, error) {
	syscall.ForkLock.RLock() // a child's copy of the descriptor would cause ETXTBSY
	defer syscall.ForkLock.RUnlock()
	at := tx.temp()
	fd, err := unix.Openat(at.FD, at.Path, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL|unix.O_CLOEXEC, 0o600)
	if err != nil {
		return at, err
	}
	f := os.NewFile(uintptr(fd), at.Path)
	if keep && n.Size > 0 {
		err = tx.fill(f, n)
	}
	if n.UID != owner.uid || n.GID != owner.gid {
		_ = unix.Fchown(fd, int(n.UID), int(n.GID)) // fails only in a copy made by another user
	}
	if err = errors.Join(err, unix.Fchmod(fd, n.Mode&0o7777), f.Close(), setTimes(at, n)); err != nil {
		_ = unix.Unlinkat(at.FD, at.Path, 0)
	}
	return at, err
}

func (tx *Tx) fill(f *os.File, n Node) error {
	object, err := tx.Object(n)
	if err != nil {
		return err
	}
	defer object.Close()
	if err := fileio.CopyContent(f, object); err != nil {
		return err
	}
	// The shadow wins over the manifest, so after a power cut an unflushed copy
	// would hide content that was safe.
	return f.Sync()
}

func setTimes(at At, n Node) error {
	times := []unix.Timespec{unix.NsecToTimespec(n.Atime), unix.NsecToTimespec(n.Mtime)}
	return unix.UtimesNanoAt(at.FD, at.Path, times, unix.AT_SYMLINK_NOFOLLOW)
}

// withStatus returns n with a real file's metadata.
func withStatus(n manifest.Inode, st *unix.Stat_t) manifest.Inode {
	n.Mode, n.UID, n.GID, n.Size = st.Mode, st.Uid, st.Gid, st.Size
	n.Atime, n.Mtime, n.Ctime = st.Atim.Nano(), st.Mtim.Nano(), st.Ctim.Nano()
	n.Flags |= manifest.Shadowed
	n.ShadowIno, n.ShadowCtime = st.Ino, 0
	return n
}

// InodeFor returns the record of a real file in the shadow.
func InodeFor(st *unix.Stat_t) manifest.Inode { return withStatus(manifest.Inode{}, st) }
