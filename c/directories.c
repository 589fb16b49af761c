// The working directory, and directory streams.
#include "shim.h"

#include <dirent.h>
#include <stdlib.h>

long vr_fchdir(int fd) {
    if (vr_mode() != VR_MODE_OFF && vr_may_be_shadow(fd) &&
        vr_access(fd, ".", X_OK, AT_EACCESS) == -EACCES) {
        return -EACCES;
    }
    long result = vr_sys(SYS_fchdir, fd);
    vr_forget_cwd();
    return result;
}

long vr_chdir(const char *path) {
    enum vr_mode mode = vr_mode();
    long result = -ENOENT;
    if (mode == VR_MODE_OFF || !vr_is_path(path)) {
        return vr_net(VR_MAKE_CALL(SYS_chdir, path));
    }
    if (mode == VR_MODE_FAST && vr_kernel_first(AT_FDCWD, path)) {
        result = vr_sys(SYS_chdir, path);
    }
    if (result == -ENOENT) {
        // The supervisor can hand over a readable descriptor, but needs ptrace for chdir. So open
        // the directory, and change to the descriptor.
        long fd = vr_open(AT_FDCWD, path, O_RDONLY | O_DIRECTORY | O_CLOEXEC, 0);
        if (fd >= 0) {
            result = vr_fchdir((int)fd);
            vr_sys(SYS_close, fd);
        } else {
            result = fd == -ENOENT || fd == -ENOTDIR ? fd : vr_net(VR_MAKE_CALL(SYS_chdir, path));
        }
    }
    vr_forget_cwd();
    return result;
}

// Where a directory's entries come from: the kernel, the hot cache or the supervisor.
struct source {
    enum { BY_KERNEL, BY_NET, BY_HOT_CACHE } by;
    uint64_t number; // of the virtual inode
};

// Whether the kernel's listing of a plain directory is complete. If the directory has bindings in
// it, the supervisor must list it.
__attribute__((noinline)) static bool is_purely_plain(int fd) {
    struct vr_target t;
    struct vr_inode workspace;
    const struct vr_hot *hot = vr_hot();
    if (hot != NULL && vr_read_inode(hot, VR_ROOT_BOUND, &workspace) &&
        workspace.first_child == 0 && !(workspace.flags & VR_UNLOADED)) {
        return true;
    }
    return vr_locate(&t, fd, ".", VR_FOLLOW) == VR_TO_KERNEL && t.place.mirror == 0;
}

static struct source source_of(int fd, const struct stat *st) {
    struct vr_descriptor d;
    if (vr_mode() != VR_MODE_FAST) {
        return (struct source){BY_NET, 0};
    }
    vr_identify(fd, st, &d);
    if (d.inode != 0) {
        return (struct source){BY_HOT_CACHE, vr_inode_number(d.inode, &d.node)};
    }
    return (struct source){d.kind == VR_FD_PLAIN && is_purely_plain(fd) ? BY_KERNEL : BY_NET, 0};
}

long vr_getdents_of(int fd, void *out, size_t size) {
    struct stat st;
    struct vr_call *call = VR_MAKE_CALL(SYS_getdents64, fd, out, size > INT_MAX ? INT_MAX : size);
    bool plain = vr_sys(SYS_fstat, fd, &st) < 0 || source_of(fd, &st).by == BY_KERNEL;
    return plain ? vr_kernel(call) : vr_net(call);
}

// The shim's own DIR, since libc's makes its calls where the shim cannot mark them. A negative
// first word tells the two apart: libc's DIR starts with its descriptor.
enum { STREAM_MAGIC = -0x76726466, STREAM_BUFFER = 32 << 10 };

struct stream {
    int magic;
    int fd;
    struct source source;
    uint64_t position; // after the entry last returned
    size_t at, end;
    _Alignas(struct dirent64) char buffer[STREAM_BUFFER];
};

static bool is_ours(const struct stream *s) {
    return s != NULL && s->magic == STREAM_MAGIC;
}

static struct stream *new_stream(int fd, const struct stat *st, uint64_t position) {
    struct stream *s = malloc(sizeof *s);
    if (s != NULL) {
        s->magic = STREAM_MAGIC;
        s->fd = fd;
        s->source = source_of(fd, st);
        s->position = position;
        s->at = s->end = 0;
    }
    return s;
}

VR_EXPORT(struct stream *, opendir, (const char *path)) {
    if (vr_mode() == VR_MODE_OFF) {
        return VR_NEXT(opendir)(path);
    }
    struct stat st;
    int fd =
        (int)vr_result(vr_open(AT_FDCWD, path, O_RDONLY | O_DIRECTORY | O_CLOEXEC | O_NONBLOCK, 0));
    if (fd < 0) {
        return NULL;
    }
    struct stream *s = vr_result(vr_sys(SYS_fstat, fd, &st)) == 0 ? new_stream(fd, &st, 0) : NULL;
    if (s == NULL) {
        vr_close(fd);
    }
    return s;
}

VR_EXPORT(struct stream *, fdopendir, (int fd)) {
    if (vr_mode() == VR_MODE_OFF) {
        return VR_NEXT(fdopendir)(fd);
    }
    struct stat st;
    long result = vr_sys(SYS_fstat, fd, &st);
    if (result == 0) {
        result = S_ISDIR(st.st_mode) ? vr_sys(SYS_lseek, fd, 0, SEEK_CUR) : -ENOTDIR;
    }
    if (vr_result(result) == -1) {
        return NULL;
    }
    vr_sys(SYS_fcntl, fd, F_SETFD, FD_CLOEXEC);
    return new_stream(fd, &st, (uint64_t)result);
}

VR_EXPORT(int, closedir, (struct stream * s)) {
    if (!is_ours(s)) {
        return VR_NEXT(closedir)(s);
    }
    int fd = s->fd;
    free(s);
    return (int)vr_result(vr_close(fd));
}

VR_EXPORT(int, dirfd, (struct stream * s)) {
    return is_ours(s) ? s->fd : VR_NEXT(dirfd)(s);
}

static long list_virtual(struct stream *s) {
    const struct vr_hot *hot = vr_hot();
    if (hot == NULL) {
        return -EAGAIN;
    }
    uint64_t sequence = vr_hot_sequence(hot), position = s->position;
    uint32_t dir;
    struct vr_inode node;
    vr_find_by_number(hot, s->source.number, &dir, &node);
    long size = vr_getdents(hot, dir, &position, s->buffer, sizeof s->buffer);
    return vr_hot_unchanged(hot, sequence) ? size : -EAGAIN;
}

static long refill(struct stream *s) {
    struct vr_call *call = VR_MAKE_CALL(SYS_getdents64, s->fd, s->buffer, sizeof s->buffer);
    if (s->source.by == BY_KERNEL) {
        return vr_kernel(call);
    }
    if (s->source.by == BY_HOT_CACHE) {
        long size = list_virtual(s);
        if (size != -EAGAIN) {
            return size;
        }
        vr_sys(SYS_lseek, s->fd, s->position, SEEK_SET);
    }
    return vr_net(call);
}

// Sets *entry to the stream's next entry, or to NULL at the end.
static long next_entry(struct stream *s, struct dirent64 **entry) {
    *entry = NULL;
    if (s->at == s->end) {
        long size = refill(s);
        if (size <= 0) {
            return size == -ENOENT ? 0 : size; // a removed directory is an empty one
        }
        s->at = 0;
        s->end = (size_t)size;
    }
    *entry = (struct dirent64 *)(s->buffer + s->at);
    s->at += (*entry)->d_reclen;
    s->position = (uint64_t)(*entry)->d_off;
    return 0;
}

VR_EXPORT(struct dirent64 *, readdir, (struct stream * s)) {
    if (!is_ours(s)) {
        return VR_NEXT(readdir)(s);
    }
    struct dirent64 *entry;
    vr_result(next_entry(s, &entry));
    return entry;
}
VR_ALIAS(readdir, readdir64);

VR_EXPORT(int, readdir_r, (struct stream * s, struct dirent64 *out, struct dirent64 **result)) {
    if (!is_ours(s)) {
        return VR_NEXT(readdir_r)(s, out, result);
    }
    long error = next_entry(s, result);
    if (*result != NULL) {
        size_t size = offsetof(struct dirent64, d_name) + strnlen((*result)->d_name, NAME_MAX) + 1;
        *result = memcpy(out, *result, size);
    }
    return (int)-error;
}
VR_ALIAS(readdir_r, readdir64_r);

VR_EXPORT(long, telldir, (struct stream * s)) {
    return is_ours(s) ? (long)s->position : VR_NEXT(telldir)(s);
}

VR_EXPORT(void, seekdir, (struct stream * s, long position)) {
    if (!is_ours(s)) {
        VR_NEXT(seekdir)(s, position);
        return;
    }
    vr_sys(SYS_lseek, s->fd, position, SEEK_SET);
    s->position = (uint64_t)position;
    s->at = s->end = 0;
}

VR_EXPORT(void, rewinddir, (struct stream * s)) {
    vr_export_seekdir(s, 0);
}
