package ops

import (
	"errors"
	"os"
	"strconv"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/fspath"
	"github.com/vrift/vrift/internal/vfs/hotcache"
	"github.com/vrift/vrift/internal/vfs/resolve"
	"github.com/vrift/vrift/internal/vfs/state"
	"github.com/vrift/vrift/manifest"
)

// Path is a path argument of a system call. An empty Name means the
// descriptor FD itself.
type Path struct {
	FD     int
	Name   string
	Follow resolve.Follow
	// Renamed means that the caller gave another name, which the kernel does not know.
	Renamed bool
	// Err is why Name could not be fetched. The path then leads to that failure.
	Err unix.Errno

	base *handle // of FD, once looked at
}

// Abs returns the argument for an absolute path.
func Abs(name string, follow bool) Path {
	if follow {
		return Path{FD: unix.AT_FDCWD, Name: name, Follow: resolve.Always}
	}
	return Path{FD: unix.AT_FDCWD, Name: name, Follow: resolve.NoFollow}
}

// Place is where a path leads.
type Place struct {
	resolve.Place
	Node state.Node // if Inode is not 0
	// Link is set if the path ends in a descriptor, and names that in /proc.
	Link string
	// Object is the real inode number of that descriptor's file, if it is a CAS object.
	Object uint64

	stranded bool // see strand
}

// Native reports whether the kernel reaches p by the caller's own path.
func (p *Place) Native() bool { return !p.Rewritten && p.Kind != resolve.Virtual }

// Virtual reports whether p is in the virtual tree, be its name taken or free.
func (p *Place) Virtual() bool { return p.Kind == resolve.Virtual }

// Promoted reports whether p is a virtual file whose content is a CAS object.
func (p *Place) Promoted() bool { return p.Virtual() && state.Promoted(p.Node) }

// Real returns a plain place's path for the kernel.
func (p *Place) Real() string {
	switch {
	case p.Link != "":
		return p.Link
	case p.Last == resolve.LastDot || p.Last == resolve.LastDotDot:
		return p.Path + "/."
	case p.Slash:
		return p.Path + "/"
	}
	return p.Path
}

// found returns the error of a look-up that needs p to exist.
func (p *Place) found() error {
	switch {
	case p.Kind == resolve.Failed:
		return p.Err
	case p.Virtual() && p.Inode == 0:
		return unix.ENOENT
	}
	return nil
}

// handle is what a link in /proc leads to.
type handle struct {
	link   string
	status unix.Stat_t
	err    error
	text   string

	virtual bool // see openedVirtually
}

// Link returns the name in /proc of a caller's descriptor or AT_FDCWD.
func Link(tid, fd int) string {
	dir := "/proc/self"
	if tid != 0 {
		dir = "/proc/" + strconv.Itoa(tid)
	}
	if fd == unix.AT_FDCWD {
		return dir + "/cwd"
	}
	return dir + "/fd/" + strconv.Itoa(fd)
}

func newHandle(link string) *handle {
	h := &handle{link: link}
	h.err = unix.Stat(link, &h.status)
	return h
}

func (h *handle) path() string {
	if h.text == "" {
		h.text, _ = os.Readlink(h.link)
	}
	if h.text == "" { // the path goes on past the link
		if fd, err := unix.Open(h.link, unix.O_PATH|unix.O_CLOEXEC, 0); err == nil {
			h.text, _ = os.Readlink(Link(0, fd))
			_ = unix.Close(fd)
		}
	}
	return h.text
}

func (h *handle) isVerifiedObject() bool {
	return h.status.Mode == unix.S_IFREG|cas.ObjectMode && h.status.Mtim == unix.Timespec{Sec: cas.VerifiedTime}
}

// IsObject reports whether a link in /proc leads to a CAS object.
func IsObject(link string) bool { return newHandle(link).isVerifiedObject() }

// identify returns the place of a handle.
func (fs *FS) identify(reader unsafe.Pointer, h *handle) Place {
	p := Place{Link: h.link}
	if h.err != nil {
		return p // the kernel will say what is wrong
	}
	var ok bool
	if h.isVerifiedObject() {
		p.Object = h.status.Ino
		p.Inode = resolve.ByNumber(reader, fs.handles.Number(h.link, p.Object))
	} else if p.Inode, ok = fs.View.ByStat(reader, &h.status); !ok {
		p.Kind, p.Inode = resolve.Damaged, 0
	} else if p.Inode != 0 && !fs.openedVirtually(h) {
		p.Inode = 0
	}
	if p.Inode != 0 {
		p.Kind, p.Last, p.Rewritten = resolve.Virtual, resolve.LastDot, true
	}
	return p
}

// openedVirtually reports whether a real file of the shadow was reached by its virtual
// path. It remembers a yes, since a call's paths are resolved a second time under the lock.
func (fs *FS) openedVirtually(h *handle) bool {
	h.virtual = h.virtual || fs.handles.Virtual(h.link)
	return h.virtual
}

func startsWithDots(path string) bool {
	name, _, _ := strings.Cut(path, "/")
	return name == "." || name == ".."
}

const maxMagicLinks = 40 // the kernel's limit for symlinks

func (op *Op) locate(reader unsafe.Pointer, path *Path) Place {
	if path.Err != 0 {
		return Place{Place: resolve.Place{Kind: resolve.Failed, Err: path.Err}}
	}
	q := resolve.Query{Path: path.Name, Follow: path.Follow, Self: op.caller.TID(), Creds: op.caller.Creds()}
	var base *handle
	if !strings.HasPrefix(q.Path, "/") {
		if path.base == nil {
			path.base = newHandle(Link(q.Self, path.FD))
		}
		if base = path.base; errors.Is(base.err, unix.ENOENT) {
			return Place{Place: resolve.Place{Kind: resolve.Failed, Err: unix.EBADF}}
		}
	}
	rewritten := path.Renamed
	for range maxMagicLinks {
		if base != nil {
			start := op.fs.identify(reader, base)
			start.Rewritten = start.Rewritten || rewritten
			isDir := base.status.Mode&unix.S_IFMT == unix.S_IFDIR
			switch {
			case start.Kind == resolve.Damaged:
				return start
			case q.Path == "":
				if isDir && !start.Virtual() && strings.HasPrefix(base.path(), "/") {
					if start.Mirror, start.Kind = op.fs.View.BindingParent(reader, base.path()); start.Kind == resolve.Unread {
						start.Inode = start.Mirror
					}
				}
				return start
			case isDir && base.status.Nlink == 0 && startsWithDots(q.Path):
				// Only the kernel remembers a removed directory's parent, but the shadow lacks its mode.
				if start.Virtual() {
					if self := op.fs.View.Resolve(reader, resolve.Query{Start: start.Inode, Path: ".", Creds: q.Creds}); self.Kind != resolve.Virtual {
						return Place{Place: self}
					}
				}
				name, rest, _ := strings.Cut(q.Path, "/")
				base, rewritten, q.Path = newHandle(base.link+"/"+name), start.Rewritten, strings.TrimLeft(rest, "/")
				continue
			case start.Virtual():
				q.Start = start.Inode
			case !isDir || base.status.Nlink == 0 || !strings.HasPrefix(base.path(), "/"):
				start.Link, start.Object = base.link+"/"+q.Path, 0
				return start // only the kernel can go on from here
			default:
				q.Start, q.StartDir = 0, base.path()
			}
		}
		p := op.fs.View.Resolve(reader, q)
		p.Rewritten = p.Rewritten || rewritten
		switch p.Kind {
		case resolve.TooLong:
			return Place{Place: resolve.Place{Kind: resolve.Failed, Err: unix.ENAMETOOLONG, Rewritten: p.Rewritten}}
		case resolve.Magic:
			base, rewritten, q.Path = newHandle(p.Path), p.Rewritten, strings.TrimLeft(p.Rest, "/")
			if q.Path == "" && p.Rest != "" {
				q.Path = "."
			}
		default:
			return Place{Place: p}
		}
	}
	return Place{Place: resolve.Place{Kind: resolve.Failed, Err: unix.ELOOP, Rewritten: rewritten}}
}

func (op *Op) locateLocked(path *Path, p *Place) error {
	for {
		switch *p = op.locate(op.tx.Reader(), path); p.Kind {
		case resolve.Damaged:
			panic(hotcache.ErrDamaged)
		case resolve.Unread:
			if err := op.tx.Load(p.Inode); err != nil {
				return err
			}
		default:
			if p.Virtual() && p.Inode != 0 {
				p.Node = op.tx.Node(p.Inode)
			}
			if p.Object != 0 && p.Node.Links == 0 && state.LivesInShadow(p.Node) {
				p.strand()
			}
			return nil
		}
	}
}

// Name returns a place's canonical path as the run sees it, or "" if it has none.
func (op *Op) Name(p *Place) string {
	switch {
	case p.Virtual() && p.Last == resolve.LastName:
		return op.inodeName(p.Dir) + "/" + p.Name
	case p.Virtual():
		return op.inodeName(p.Inode)
	case p.Link != "":
		text, _ := os.Readlink(p.Link)
		return op.fs.Visible(text)
	case p.Aliased:
		return op.fs.Visible(p.Path)
	}
	return p.Path
}

// RealPath returns where the kernel has, or would have, the name p.
func (op *Op) RealPath(p *Place) string {
	if !p.Virtual() {
		return p.Path
	}
	return op.fs.Volume.Root() + "/" + state.Dir + "/" + op.tx.ShadowIn(p.Dir, p.Name).Path
}

func (op *Op) inodeName(id manifest.ID) string {
	area, rel, ok := op.tx.Path(id)
	root := resolve.VirtualRoot
	if area == state.Bound {
		root = op.fs.Root()
	}
	switch {
	case !ok:
		return ""
	case rel == "":
		return root
	}
	return root + "/" + rel
}

// NameOf returns the path of a caller's descriptor or AT_FDCWD as the run sees
// it, or "" if it has none, and whether the kernel would say the same.
func (fs *FS) NameOf(c Caller, fd int) (name string, native bool, err error) {
	err = fs.With(c, []Path{{FD: fd}}, func(op *Op, places []Place) error {
		name = op.Name(&places[0])
		_, aliased := fspath.Cut(name, resolve.StableRoot)
		native = places[0].Native() && !aliased
		return nil
	})
	return name, native, err
}
