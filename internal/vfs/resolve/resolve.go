// Package resolve holds the resolver, which the shim and the supervisor share,
// and gives Go access to it. See resolve.h.
package resolve

/*
#cgo CFLAGS: -D_GNU_SOURCE -fvisibility=hidden
#cgo noescape resolve
#cgo nocallback resolve
#cgo noescape stat_inode
#cgo nocallback stat_inode
#cgo noescape vr_find_by_stat
#cgo nocallback vr_find_by_stat
#cgo noescape vr_inode_number
#cgo nocallback vr_inode_number
#cgo noescape vr_statx
#cgo nocallback vr_statx
#include "protocol.h"

// Structs that pass between Go and C may hold no pointers to Go memory.
struct answer {
    struct vr_place place;
    size_t name, rest; // offsets in the buffers
};

static void resolve(const struct vr_view *view, const struct vr_hot *hot, const struct vr_creds *creds,
                    char *buffers, size_t size, uint32_t start, enum vr_follow follow, const char *self,
                    struct answer *answer) {
    struct vr_query query = {view, hot, creds, buffers, start, follow, *self ? self : NULL,
                             buffers + size, buffers + 2 * size, size};
    struct vr_place place;
    vr_resolve(&query, &place);
    answer->name = place.name ? place.name - buffers : 0;
    answer->rest = place.rest ? place.rest - buffers : 0;
    place.name = place.rest = NULL;
    answer->place = place;
}

static bool stat_inode(const struct vr_view *view, const struct vr_hot *hot, uint32_t inode, struct stat *st) {
    struct vr_inode node;
    if (!vr_read_inode(hot, inode, &node)) {
        return false;
    }
    vr_stat(view, inode, &node, st);
    return true;
}
*/
import "C"

import (
	"embed"
	"strconv"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/vfs/hotcache"
	"github.com/vrift/vrift/manifest"
)

// Headers are the C headers that the shim includes; see hotcache.Headers.
//
//go:embed *.h
var Headers embed.FS

// The paths that do not exist for the kernel.
const (
	VirtualRoot = "/" + C.VR_VIRTUAL_NAME
	StableRoot  = "/" + C.VR_STABLE_NAME
)

// Follow says what to do about a symlink in the last component.
type Follow uint32

// See enum vr_follow.
const (
	Always   Follow = C.VR_FOLLOW
	NoFollow Follow = C.VR_NOFOLLOW
	Never    Follow = C.VR_NEVER
)

// Kind is the outcome of a walk.
type Kind uint32

// See enum vr_kind.
const (
	Plain   Kind = C.VR_PLAIN
	Virtual Kind = C.VR_VIRTUAL
	Failed  Kind = C.VR_FAILED
	Magic   Kind = C.VR_MAGIC
	Unread  Kind = C.VR_UNREAD
	Damaged Kind = C.VR_DAMAGED
	TooLong Kind = C.VR_TOO_LONG
)

// Last is the kind of a path's last component.
type Last uint32

// See enum vr_last.
const (
	LastName   Last = C.VR_LAST_NAME
	LastDot    Last = C.VR_LAST_DOT
	LastDotDot Last = C.VR_LAST_DOTDOT
	LastRoot   Last = C.VR_LAST_ROOT
)

// View is the workspace that a run sees.
type View struct{ c C.struct_vr_view }

// NewView describes a workspace whose .vrift is on the device dev.
func NewView(root, casRoot string, dev uint64, stable bool) *View {
	v := &View{}
	v.c.dev = C.uint64_t(dev)
	v.c.root_length = C.uint32_t(setString(v.c.root[:], root))
	v.c.cas_length = C.uint32_t(setString(v.c.cas[:], casRoot))
	if stable {
		v.c.stable = 1
	}
	return v
}

func setString(dst []C.char, s string) int {
	return copy(unsafe.Slice((*byte)(unsafe.Pointer(&dst[0])), len(dst)-1), s)
}

// Creds are the identity that a process's file accesses are checked against.
type Creds struct{ c C.struct_vr_creds }

// NewCreds returns the credentials with those ids. Groups past the 64th are ignored.
func NewCreds(uid, gid int, groups []int) *Creds {
	c := &Creds{C.struct_vr_creds{uid: C.uint32_t(uid), gid: C.uint32_t(gid)}}
	for _, g := range groups[:min(len(groups), C.VR_MAX_GROUPS)] {
		c.c.groups[c.c.group_count] = C.uint32_t(g)
		c.c.group_count++
	}
	return c
}

// UID returns the user id.
func (c *Creds) UID() uint32 { return uint32(c.c.uid) }

// GID returns the primary group id.
func (c *Creds) GID() uint32 { return uint32(c.c.gid) }

// Permits reports whether c allows want, a mask of R_OK, W_OK and X_OK.
func (c *Creds) Permits(mode, uid, gid, want uint32) bool {
	return bool(C.vr_permits(&c.c, C.uint32_t(mode), C.uint32_t(uid), C.uint32_t(gid), C.int(want)))
}

// InGroup reports whether c belongs to the group, or is root.
func (c *Creds) InGroup(gid uint32) bool { return c.Permits(0o040, c.UID()+1, gid, unix.R_OK) }

// Query is a path to resolve.
type Query struct {
	Path     string
	Start    manifest.ID // where a relative path starts, if virtual
	StartDir string      // the same, if plain: a canonical real path
	Follow   Follow
	Self     int // the process that /proc/self means, if not this one
	Creds    *Creds
}

// Place is where a path leads. See struct vr_place.
type Place struct {
	Kind                      Kind
	Last                      Last
	Err                       unix.Errno
	Slash, Rewritten, Aliased bool
	Dir, Inode, Mirror        manifest.ID
	Name, Path, Rest          string
}

// bufferSize leaves room for a longest path behind a longest path, and for
// symlinks that expand further.
const bufferSize = 4 * unix.PathMax

type scratch struct {
	buffers [3 * bufferSize]byte // the path, the plain path, work
	self    [16]byte
}

var scratches = sync.Pool{New: func() any { return new(scratch) }}

func chars(b []byte) *C.char { return (*C.char)(unsafe.Pointer(unsafe.SliceData(b))) }

// Resolve walks a path. Reader comes from hotcache.Table.Reader.
func (v *View) Resolve(reader unsafe.Pointer, q Query) Place {
	if len(q.Path) >= bufferSize || len(q.StartDir) >= bufferSize {
		return Place{Kind: TooLong}
	}
	s := scratches.Get().(*scratch)
	defer scratches.Put(s)
	plain := s.buffers[bufferSize:]
	s.buffers[copy(s.buffers[:], q.Path)] = 0
	plain[copy(plain, q.StartDir)] = 0
	if s.self[0] = 0; q.Self != 0 {
		s.self[len(strconv.AppendInt(s.self[:0], int64(q.Self), 10))] = 0
	}
	var answer C.struct_answer
	C.resolve(&v.c, (*C.struct_vr_hot)(reader), &q.Creds.c, chars(s.buffers[:]), bufferSize,
		C.uint32_t(q.Start), uint32(q.Follow), chars(s.self[:]), &answer)
	c := &answer.place
	p := Place{
		Kind: Kind(c.kind), Last: Last(c.last), Err: unix.Errno(c.error),
		Slash: bool(c.slash), Rewritten: bool(c.rewritten), Aliased: bool(c.aliased),
	}
	switch p.Kind {
	case Virtual:
		p.Dir, p.Inode = manifest.ID(c.dir), manifest.ID(c.inode)
		p.Name = string(s.buffers[answer.name:][:c.name_length])
	case Plain, Magic:
		if p.Path, p.Mirror = unix.ByteSliceToString(plain), manifest.ID(c.mirror); p.Kind == Magic {
			p.Rest = unix.ByteSliceToString(s.buffers[answer.rest:])
		}
	case Unread:
		p.Inode = manifest.ID(c.inode)
	case Failed, Damaged, TooLong:
	}
	return p
}

// ByStat returns the inode whose real file in the shadow has the status st, or
// 0. It is not ok if the hot cache is damaged.
func (v *View) ByStat(reader unsafe.Pointer, st *unix.Stat_t) (id manifest.ID, ok bool) {
	var node C.struct_vr_inode
	var inode C.uint32_t
	ok = reader == nil ||
		bool(C.vr_find_by_stat(&v.c, (*C.struct_vr_hot)(reader), (*C.struct_stat)(unsafe.Pointer(st)), &inode, &node))
	return manifest.ID(inode), ok
}

// BindingParent returns the binding parent that stands for a real directory, or 0; see
// vr_find_binding_parent.
func (v *View) BindingParent(reader unsafe.Pointer, dir string) (manifest.ID, Kind) {
	var parent C.uint32_t
	kind := C.vr_find_binding_parent(&v.c, (*C.struct_vr_hot)(reader), chars(append([]byte(dir), 0)), &parent)
	return manifest.ID(parent), Kind(kind)
}

// ByNumber returns the inode with a virtual inode number, or 0.
func ByNumber(reader unsafe.Pointer, number uint64) manifest.ID {
	var node C.struct_vr_inode
	var inode C.uint32_t
	if reader != nil {
		C.vr_find_by_number((*C.struct_vr_hot)(reader), C.uint64_t(number), &inode, &node)
	}
	return manifest.ID(inode)
}

// Stat makes st what programs see of an inode. If the inode's metadata is that
// of a real file in the shadow, st holds that file's.
func (v *View) Stat(t *hotcache.Table, id manifest.ID, st *unix.Stat_t) {
	if !C.stat_inode(&v.c, (*C.struct_vr_hot)(t.Reader()), C.uint32_t(id), (*C.struct_stat)(unsafe.Pointer(st))) {
		panic(hotcache.ErrDamaged)
	}
}

// Number returns the inode number that programs see.
func Number(n manifest.Inode) uint64 {
	return uint64(C.vr_inode_number(C.uint32_t(n.ID), &C.struct_vr_inode{generation: C.uint32_t(n.Generation)}))
}

// Statx converts a stat record.
func Statx(st *unix.Stat_t) (out unix.Statx_t) {
	C.vr_statx((*C.struct_stat)(unsafe.Pointer(st)), (*C.struct_statx)(unsafe.Pointer(&out)))
	return out
}

// Getdents lists a loaded directory from an offset, as getdents64 does.
func Getdents(t *hotcache.Table, dir manifest.ID, offset uint64, buf []byte) (n int, next uint64, err error) {
	position := C.uint64_t(offset)
	n = int(C.vr_getdents((*C.struct_vr_hot)(t.Reader()), C.uint32_t(dir), &position, chars(buf), C.size_t(len(buf))))
	if n == -int(unix.EAGAIN) {
		panic(hotcache.ErrDamaged)
	} else if n < 0 {
		return 0, offset, unix.Errno(-n)
	}
	return n, uint64(position), nil
}

// Groups returns the supplementary groups.
func (c *Creds) Groups() []int {
	groups := make([]int, c.c.group_count)
	for i := range groups {
		groups[i] = int(c.c.groups[i])
	}
	return groups
}
