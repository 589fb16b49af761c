package ops

import (
	"errors"
	"math"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/vfs/resolve"
	"github.com/vrift/vrift/internal/vfs/state"
	"github.com/vrift/vrift/manifest"
)

func (op *Op) mustOwn(p *Place) error {
	st, err := op.Stat(p)
	if uid := op.caller.Creds().UID(); err == nil && uid != 0 && uid != st.Uid {
		return unix.EPERM
	}
	return err
}

// onPlain changes a plain file, unless it is a CAS object behind a descriptor.
func (op *Op) onPlain(p *Place, change func(path string, flags int) error) error {
	if p.Object != 0 {
		return unix.EROFS
	}
	return op.asCaller(func() error { return change(p.Real(), p.plainFlags()) })
}

// edit changes the record of a file that does not live in the shadow.
func (op *Op) edit(p *Place, change func(n *manifest.Inode)) error {
	n := op.tx.Node(p.Inode)
	change(&n.Inode)
	n.Ctime = op.tx.Now()
	op.tx.Update(n.Inode)
	return nil
}

// Chmod is fchmodat(2).
func (op *Op) Chmod(p *Place, mode uint32) error {
	st, err := op.Stat(p)
	switch {
	case err != nil:
		return err
	case st.Mode&unix.S_IFMT == unix.S_IFLNK:
		return unix.EOPNOTSUPP
	case p.Kind == resolve.Plain:
		return op.onPlain(p, func(path string, _ int) error { return unix.Chmod(path, mode) })
	}
	if err := op.mustOwn(p); err != nil {
		return err
	}
	if mode &= 0o7777; !op.caller.Creds().InGroup(st.Gid) {
		mode &^= unix.S_ISGID
	}
	if state.LivesInShadow(p.Node) {
		return unix.Chmod(op.realName(p), mode)
	}
	return op.edit(p, func(n *manifest.Inode) { n.Mode = n.Mode&unix.S_IFMT | mode })
}

// Chown is fchownat(2). An id of -1 stays as it is.
func (op *Op) Chown(p *Place, uid, gid int32) error {
	if p.Kind == resolve.Plain {
		return op.onPlain(p, func(path string, flags int) error {
			return unix.Fchownat(unix.AT_FDCWD, path, int(uid), int(gid), flags)
		})
	}
	st, err := op.Stat(p)
	if err != nil {
		return err
	}
	mode := st.Mode
	if !p.Node.IsDir() {
		mode = op.withoutSetID(mode, st.Gid)
	}
	if c := op.caller.Creds(); c.UID() != 0 {
		owns := c.UID() == st.Uid
		if mode != st.Mode && !owns || uid != -1 && (!owns || uint32(uid) != st.Uid) || gid != -1 && (!owns || uint32(gid) != st.Gid && !c.InGroup(uint32(gid))) {
			return unix.EPERM
		}
	}
	if state.LivesInShadow(p.Node) {
		at, flags := op.real(p)
		if err := unix.Fchownat(at.FD, at.Path, int(uid), int(gid), flags); err != nil || mode == st.Mode {
			return err
		}
		return unix.Fchmodat(at.FD, at.Path, mode&0o7777, 0)
	}
	return op.edit(p, func(n *manifest.Inode) {
		n.Mode = mode
		if uid != -1 {
			n.UID = uint32(uid)
		}
		if gid != -1 {
			n.GID = uint32(gid)
		}
	})
}

// Utimens is utimensat(2), with the access time first.
func (op *Op) Utimens(p *Place, times [2]unix.Timespec) error {
	if p.Kind == resolve.Plain {
		return op.onPlain(p, func(path string, flags int) error { return unix.UtimesNanoAt(unix.AT_FDCWD, path, times[:], flags) })
	}
	if err := p.found(); err != nil {
		return err
	}
	fits := true
	for _, t := range times {
		if (t.Nsec < 0 || t.Nsec >= 1e9) && t.Nsec != unix.UTIME_NOW && t.Nsec != unix.UTIME_OMIT {
			return unix.EINVAL
		}
		fits = fits && t.Sec >= math.MinInt32 && t.Sec < math.MaxInt64/1_000_000_000
	}
	if err := op.mustOwn(p); err != nil {
		if times[0].Nsec != unix.UTIME_NOW || times[1].Nsec != unix.UTIME_NOW {
			return err
		}
		if err := op.Access(p, unix.W_OK); err != nil {
			return err
		}
	}
	if !fits && state.Promoted(p.Node) && p.Node.Links > 0 {
		if err := op.prepareWrite(p, true); err != nil {
			return err
		}
	}
	if state.LivesInShadow(p.Node) {
		at, flags := op.real(p)
		return unix.UtimesNanoAt(at.FD, at.Path, times[:], flags)
	}
	return op.edit(p, func(n *manifest.Inode) {
		for i, field := range []*int64{&n.Atime, &n.Mtime} {
			switch t := times[i]; t.Nsec {
			case unix.UTIME_OMIT:
			case unix.UTIME_NOW:
				*field = op.tx.Now()
			default:
				*field = min(max(t.Sec, math.MinInt32), math.MaxInt64/1_000_000_000-1)*1e9 + t.Nsec
			}
		}
	})
}

func (op *Op) prepareWrite(p *Place, keep bool) error {
	err := op.tx.PrepareWrite(p.Inode, keep)
	p.Node = op.tx.Node(p.Inode)
	return err
}

// Truncate is truncate(2).
func (op *Op) Truncate(p *Place, size int64) error {
	switch {
	case size < 0:
		return unix.EINVAL
	case p.Kind == resolve.Plain:
		return op.onPlain(p, func(path string, _ int) error { return unix.Truncate(path, size) })
	case p.found() != nil:
		return p.found()
	case p.Node.IsDir():
		return unix.EISDIR
	case p.Node.Type() != unix.S_IFREG:
		return unix.EINVAL
	}
	if err := op.Access(p, unix.W_OK); err != nil {
		return err
	}
	if p.stranded {
		return unix.ENOENT // as for any removed, promoted file
	}
	if err := op.prepareWrite(p, size > 0); err != nil {
		return err
	}
	if err := unix.Truncate(op.realName(p), size); err != nil {
		return err
	}
	op.truncated(op.realName(p))
	return nil
}

// Xattr is one call about extended attributes. They are kept on the real file
// in the shadow, and a file that has any is never promoted.
type Xattr struct {
	Name   string // "" to list them
	Change bool   // set or remove
	Sets   bool
	// Do makes the real call. Follow is for a path in /proc.
	Do func(path string, follow bool) (int, error)
}

// Xattr performs x on a place.
func (op *Op) Xattr(p *Place, x Xattr) (size int, err error) {
	if p.Kind == resolve.Plain {
		if p.Object != 0 && x.Change {
			return 0, unix.EROFS
		}
		err = op.asCaller(func() (err error) {
			size, err = x.Do(p.Real(), p.Link != "")
			return err
		})
		return size, err
	}
	if err := op.mayXattr(p, x); err != nil {
		return 0, err
	}
	if x.Sets && p.Node.Links > 0 {
		if err := op.tx.Materialize(p.Inode); err != nil {
			return 0, err
		}
		p.Node = op.tx.Node(p.Inode)
	}
	switch {
	case p.Node.Is(manifest.Shadowed) && (p.Node.Links > 0 || p.Object == 0):
		if size, err = x.Do(op.realName(p), p.Node.Links == 0); err == nil && x.Change && !state.LivesInShadow(p.Node) {
			err = op.edit(p, func(*manifest.Inode) {})
		}
		return size, err
	case x.Name == "":
		return 0, nil
	case x.Sets:
		return 0, unix.EROFS
	}
	// The file has no attributes. The file system knows which names it could have.
	_, err = unix.Getxattr(op.tx.Shadow(manifest.ID(state.Virtual)).String(), x.Name, nil)
	if errors.Is(err, unix.EOPNOTSUPP) || errors.Is(err, unix.EINVAL) {
		return 0, err
	}
	return 0, unix.ENODATA
}

func (op *Op) mayXattr(p *Place, x Xattr) error {
	space, _, dotted := strings.Cut(x.Name, ".")
	acl, root := strings.HasPrefix(x.Name, "system.posix_acl_"), op.caller.Creds().UID() == 0
	switch {
	case p.found() != nil:
		return p.found()
	case acl && x.Sets && p.Node.IsDir():
		return unix.EOPNOTSUPP // an ACL would not govern the virtual directory
	case acl && x.Change:
		return op.mustOwn(p)
	case x.Name != "" && !dotted: // a name without a dot is in no name space
	case space == "trusted" && !root, space == "user" && !p.Node.IsDir() && p.Node.Type() != unix.S_IFREG:
		if x.Change {
			return unix.EPERM
		}
		return unix.ENODATA
	case space == "security" && x.Change && !root && op.fs.own.UID() == 0,
		space == "user" && x.Change && p.Node.IsDir() && p.Node.Mode&unix.S_ISVTX != 0 && op.mustOwn(p) != nil:
		return unix.EPERM
	case x.Name == "", space == "trusted", space == "security", space == "system":
		return nil
	}
	if x.Change {
		return op.Access(p, unix.W_OK)
	}
	return op.Access(p, unix.R_OK)
}
