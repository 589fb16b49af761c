package resolve

/*
#cgo noescape glance
#cgo nocallback glance
#include <errno.h>
#include <fcntl.h>
#include "resolve.h"
#include "sys.h"

// Returns 0, ENOENT, or EAGAIN unless the way is virtual and free of symlinks.
static int glance(const struct vr_view *view, const struct vr_hot *hot, const struct vr_creds *creds,
                  char *buffers, size_t size, struct stat *st, uint8_t *digest) {
    struct vr_query query = {view, hot, creds, buffers, 0, VR_NOFOLLOW, NULL, buffers + size, buffers + 2 * size, size};
    struct vr_place p;
    vr_resolve(&query, &p);
    if (p.kind != VR_VIRTUAL || p.wandered || p.name >= buffers + size || (p.inode != 0 && S_ISLNK(p.node.mode))) {
        return EAGAIN;
    }
    if (p.inode == 0) {
        return ENOENT;
    }
    if (vr_lives_in_shadow(&p.node)) {
        const char *real = vr_path_in_shadow(view, hot, p.inode, query.plain, size);
        if (real == NULL || vr_sys(SYS_newfstatat, AT_FDCWD, real, st, AT_SYMLINK_NOFOLLOW) < 0) {
            return EAGAIN;
        }
    } else if (S_ISREG(p.node.mode)) {
        memcpy(digest, p.node.digest, sizeof p.node.digest);
    }
    vr_stat(view, p.inode, &p.node, st);
    return 0;
}
*/
import "C"

import (
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
)

// Glance is lstat, as the shim does it, for a path below VirtualRoot with no
// symlink in it. It fails with EAGAIN for any other. The digest is that of a
// promoted file.
func (v *View) Glance(reader unsafe.Pointer, creds *Creds, path string) (st unix.Stat_t, d cas.Digest, errno unix.Errno) {
	if len(path) >= unix.PathMax {
		return st, d, unix.EAGAIN
	}
	s := scratches.Get().(*scratch)
	defer scratches.Put(s)
	s.buffers[copy(s.buffers[:], path)] = 0
	errno = unix.Errno(C.glance(&v.c, (*C.struct_vr_hot)(reader), &creds.c, chars(s.buffers[:]), bufferSize,
		(*C.struct_stat)(unsafe.Pointer(&st)), (*C.uint8_t)(&d[0])))
	return st, d, errno
}
