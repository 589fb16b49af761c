package ops

import (
	"os"
	"regexp"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/fspath"
	"github.com/vrift/vrift/internal/vfs/resolve"
	"github.com/vrift/vrift/internal/vfs/state"
	"github.com/vrift/vrift/manifest"
)

// real returns the real file of a virtual place that is in the shadow, and the
// flag that keeps calls from following it, or from stopping at a link in /proc.
func (op *Op) real(p *Place) (at state.At, flags int) {
	if p.Node.Links == 0 {
		return state.At{FD: unix.AT_FDCWD, Path: p.Link}, 0
	}
	return op.tx.Shadow(p.Inode), unix.AT_SYMLINK_NOFOLLOW
}

// realName is real for the calls that take no descriptor.
func (op *Op) realName(p *Place) string {
	if p.Node.Links == 0 {
		return p.Link
	}
	return op.tx.Shadow(p.Inode).String()
}

// plainFlags keeps a call on a plain place from following a symlink that the
// resolver chose not to follow.
func (p *Place) plainFlags() int {
	if p.Link != "" {
		return 0
	}
	return unix.AT_SYMLINK_NOFOLLOW
}

// Stat returns the status of a place.
func (op *Op) Stat(p *Place) (st unix.Stat_t, err error) {
	if err := p.found(); err != nil {
		return st, err
	}
	if !p.Virtual() {
		err = op.asCaller(func() error { return unix.Fstatat(unix.AT_FDCWD, p.Real(), &st, p.plainFlags()) })
		return st, err
	}
	if p.stranded {
		st = p.recordedStatus()
	} else if state.LivesInShadow(p.Node) {
		at, flags := op.real(p)
		if err := unix.Fstatat(at.FD, at.Path, &st, flags); err != nil {
			return st, err
		}
	}
	op.fs.View.Stat(op.tx.Table, p.Inode, &st)
	return st, nil
}

// Statx is Stat with the mask of statx(2).
func (op *Op) Statx(p *Place, mask int) (out unix.Statx_t, err error) {
	if p.Kind == resolve.Plain {
		err = op.asCaller(func() error { return unix.Statx(unix.AT_FDCWD, p.Real(), p.plainFlags(), mask, &out) })
		return out, err
	}
	st, err := op.Stat(p)
	return resolve.Statx(&st), err
}

// Statfs describes the file system of a place.
func (op *Op) Statfs(p *Place) (st unix.Statfs_t, err error) {
	path := p.Real()
	if p.Virtual() {
		path = op.tx.Shadow(manifest.ID(state.Virtual)).String()
	}
	if err = p.found(); err == nil {
		err = unix.Statfs(path, &st)
	}
	return st, err
}

// Access checks want, a mask of R_OK, W_OK and X_OK.
func (op *Op) Access(p *Place, want uint32) error {
	if p.Kind == resolve.Plain {
		return op.asCaller(func() error { return unix.Faccessat(unix.AT_FDCWD, p.Real(), want, p.plainFlags()|unix.AT_EACCESS) })
	}
	st, err := op.Stat(p)
	if err == nil && !op.caller.Creds().Permits(st.Mode, st.Uid, st.Gid, want) {
		return unix.EACCES
	}
	return err
}

var magicLink = regexp.MustCompile(`^/proc/\d+(/task/\d+)?/(cwd|exe|fd/\d+)$`)

// Magic reports whether p is a link in /proc that may lead to a virtual file.
func (p *Place) Magic() bool {
	return strings.HasPrefix(p.Path, "/proc/") && magicLink.MatchString(p.Path)
}

// Readlink returns the target of a symlink.
func (op *Op) Readlink(p *Place) (target string, err error) {
	switch err := p.found(); {
	case err != nil:
		return "", err
	case !p.Virtual():
		err = op.asCaller(func() (err error) {
			target, err = os.Readlink(p.Real())
			return err
		})
		return target, err
	case p.Node.Type() == unix.S_IFLNK:
		return p.Node.Target, nil
	case p.Link != "":
		return "", unix.ENOENT
	}
	return "", unix.EINVAL
}

// ReadMagicLink returns the target of a link in /proc as the run sees it.
func (fs *FS) ReadMagicLink(c Caller, link string) (target string, err error) {
	err = fs.With(c, []Path{Abs(link, true)}, func(op *Op, places []Place) error {
		p := &places[0]
		if target = op.Name(p); target != "" {
			return nil
		}
		if !p.Virtual() {
			_, err := os.Readlink(link)
			return err
		}
		target = resolve.VirtualRoot + "/? (deleted)"
		if text, err := os.Readlink(link); err == nil {
			if rest, ok := fspath.Cut(text, fs.Volume.Root()+"/"+state.Dir+"/shadow"); ok {
				target = resolve.VirtualRoot + rest
			}
		}
		return nil
	})
	return target, err
}
