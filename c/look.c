// stat, access and readlink.
#include "shim.h"

#include <sys/sysmacros.h>

// A function that answers a call for a virtual inode. The call's first arguments are a directory
// and a path. It returns -EAGAIN if only the supervisor can answer.
typedef long answer_fn(struct vr_target *t, const struct vr_call *call);

__attribute__((noinline)) static long look_slowly(struct vr_call *call, enum vr_follow follow,
                                                  answer_fn *answer, bool kernel_tried) {
    struct vr_target t;
    long result = -EAGAIN;
    switch (vr_locate(&t, (int)call->args[0], (const char *)call->args[1], follow)) {
    case VR_TO_KERNEL:
        if (call->number == SYS_readlinkat && strncmp(t.plain, "/proc/", 6) == 0 && !kernel_tried) {
            break; // its target may be a real file that stands for a virtual one
        }
        // A binding that is hidden now may have been made real since the kernel was asked.
        return kernel_tried && t.place.mirror == 0 ? -ENOENT : vr_kernel(call);
    case VR_TO_REAL:
        return vr_kernel(VR_WITH_PATH(call, t.plain));
    case VR_TO_TREE:
        if (t.place.kind == VR_FAILED) {
            return -t.place.error;
        }
        result = t.place.inode == 0 ? -ENOENT : answer(&t, call);
        break;
    case VR_TO_NET:
        break;
    }
    return result;
}

// Answers a call without a trap. Returns -EAGAIN if only the supervisor can answer.
static inline long look_alone(struct vr_call *call, enum vr_follow follow, answer_fn *answer) {
    if (!vr_kernel_first((int)call->args[0], (const char *)call->args[1])) {
        return look_slowly(call, follow, answer, false);
    }
    long result = vr_kernel(call);
    return result != -ENOENT ? result : look_slowly(call, follow, answer, true);
}

static struct timespec from_statx(struct statx_timestamp t) {
    return (struct timespec){t.tv_sec, t.tv_nsec};
}

// Notes in the access log the answer to a stat call that has succeeded.
static bool note_status(const struct vr_sight *s, const struct vr_call *call) {
    if (call->number != SYS_statx) {
        return vr_note_sight(s, (const struct stat *)call->args[2]);
    }
    const struct statx *x = (const struct statx *)call->args[4];
    struct stat st = {
        .st_dev = makedev(x->stx_dev_major, x->stx_dev_minor),
        .st_ino = x->stx_ino,
        .st_mode = x->stx_mode,
        .st_size = (off_t)x->stx_size,
        .st_mtim = from_statx(x->stx_mtime),
        .st_ctim = from_statx(x->stx_ctime),
    };
    return (x->stx_mask & STATX_BASIC_STATS) == STATX_BASIC_STATS && vr_note_sight(s, &st);
}

__attribute__((noinline)) static long look_recorded(struct vr_call *call, enum vr_look kind,
                                                    enum vr_follow follow, answer_fn *answer) {
    struct vr_sight s;
    if (!vr_begin_sight(&s, kind, (int)call->args[0], (const char *)call->args[1],
                        follow == VR_FOLLOW)) {
        return -EAGAIN;
    }
    struct vr_call given = *call;
    given.args[1] = (long)s.given;
    long result = look_alone(&given, follow, answer);
    bool noted = result == -ENOENT ? vr_note_sight(&s, NULL)
                                   : result == 0 && kind == VR_LOOK_STAT && note_status(&s, call);
    return noted ? result : -EAGAIN;
}

static inline long look(struct vr_call *call, enum vr_look kind, enum vr_follow follow,
                        answer_fn *answer) {
    if (vr_mode() == VR_MODE_OFF || !vr_is_path((const char *)call->args[1])) {
        return vr_net(call);
    }
    long result = vr_mode() == VR_MODE_FAST ? look_alone(call, follow, answer)
                                            : look_recorded(call, kind, follow, answer);
    return result != -EAGAIN ? result : vr_net(call);
}

static long stat_target(struct vr_target *t, const struct vr_call *call, struct stat *st) {
    if (vr_lives_in_shadow(&t->place.node)) {
        int from;
        const char *real =
            vr_shadow_path(t, (int)call->args[0], (const char *)call->args[1], &from);
        if (real == NULL || vr_sys(SYS_newfstatat, from, real, st, AT_SYMLINK_NOFOLLOW) < 0 ||
            !vr_hot_unchanged(t->hot, t->sequence)) {
            return -EAGAIN;
        }
    }
    vr_stat(&vr_self.view, t->place.inode, &t->place.node, st);
    return 0;
}

// Turns the kernel's stat of a descriptor into that of the virtual file behind it, if any. Returns
// false if only the supervisor can tell.
static bool correct(int fd, struct stat *st, bool *is_virtual) {
    struct vr_descriptor d;
    vr_identify(fd, st, &d);
    *is_virtual = d.kind != VR_FD_PLAIN;
    if (d.inode != 0) {
        vr_stat(&vr_self.view, d.inode, &d.node, st);
    }
    return d.inode != 0 || !*is_virtual;
}

static long stat_descriptor(int fd, struct stat *st, bool *is_virtual) {
    struct vr_call *call = VR_MAKE_CALL(SYS_newfstatat, fd, "", st, AT_EMPTY_PATH);
    long result = fd == AT_FDCWD ? vr_kernel(call) : vr_sys(SYS_fstat, fd, st);
    *is_virtual = false;
    if (result < 0 || vr_mode() == VR_MODE_OFF || correct(fd, st, is_virtual)) {
        return result;
    }
    return vr_net(call);
}

long vr_fstat(int fd, struct stat *st) {
    bool is_virtual;
    return fd < 0 ? -EBADF : stat_descriptor(fd, st, &is_virtual);
}

static bool names_descriptor(const char *path, int flags) {
    return (flags & AT_EMPTY_PATH) && vr_mode() != VR_MODE_OFF && vr_is_path(path) &&
           path[0] == '\0';
}

enum { STAT_FLAGS = AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH | AT_NO_AUTOMOUNT | AT_STATX_SYNC_TYPE };

static long answer_stat(struct vr_target *t, const struct vr_call *call) {
    struct stat *st = (struct stat *)call->args[2];
    return vr_writable(st, sizeof *st) ? stat_target(t, call, st) : -EAGAIN;
}

long vr_stat_alone(int dirfd, const char *path, struct stat *st, int flags) {
    return look_alone(VR_MAKE_CALL(SYS_newfstatat, dirfd, path, st, flags), vr_follow(flags),
                      answer_stat);
}

long vr_fstatat(int dirfd, const char *path, struct stat *st, int flags) {
    bool is_virtual;
    if (flags & ~STAT_FLAGS) {
        return vr_net(VR_MAKE_CALL(SYS_newfstatat, dirfd, path, st, flags));
    }
    if (names_descriptor(path, flags)) {
        return stat_descriptor(dirfd, st, &is_virtual);
    }
    return look(VR_MAKE_CALL(SYS_newfstatat, dirfd, path, st, flags), VR_LOOK_STAT,
                vr_follow(flags), answer_stat);
}

static long answer_statx(struct vr_target *t, const struct vr_call *call) {
    struct stat st;
    long result = vr_writable((void *)call->args[4], sizeof(struct statx))
                      ? stat_target(t, call, &st)
                      : -EAGAIN;
    if (result == 0) {
        vr_statx(&st, (struct statx *)call->args[4]);
    }
    return result;
}

long vr_statx_at(int dirfd, const char *path, int flags, unsigned mask, struct statx *out) {
    struct vr_call *call = VR_MAKE_CALL(SYS_statx, dirfd, path, flags, mask, out);
    if (flags & ~STAT_FLAGS || (flags & AT_STATX_SYNC_TYPE) == AT_STATX_SYNC_TYPE ||
        mask & STATX__RESERVED) {
        return vr_kernel(call); // the kernel gives the right error
    }
    if (!names_descriptor(path, flags)) {
        return look(call, VR_LOOK_STAT, vr_follow(flags), answer_statx);
    }
    struct stat st;
    bool is_virtual;
    long result = stat_descriptor(dirfd, &st, &is_virtual);
    if (result < 0 || !is_virtual) {
        return vr_kernel(call);
    }
    if (!vr_writable(out, sizeof *out)) {
        return vr_net(call);
    }
    vr_statx(&st, out);
    return 0;
}

static long answer_access(struct vr_target *t, const struct vr_call *call) {
    struct stat st;
    long result = stat_target(t, call, &st);
    if (result == 0 &&
        !vr_permits(&vr_self.creds, st.st_mode, st.st_uid, st.st_gid, (int)call->args[2])) {
        return -EACCES;
    }
    return result;
}

long vr_access(int dirfd, const char *path, int want, int flags) {
    if (want & ~(R_OK | W_OK | X_OK) ||
        flags & ~(AT_EACCESS | AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH)) {
        return -EINVAL;
    }
    struct vr_call *call =
        VR_MAKE_CALL(flags != 0 ? SYS_faccessat2 : SYS_faccessat, dirfd, path, want, flags);
    return names_descriptor(path, flags)
               ? vr_net(call)
               : look(call, VR_LOOK_ACCESS, vr_follow(flags), answer_access);
}

static long answer_readlink(struct vr_target *t, const struct vr_call *call) {
    const struct vr_inode *node = &t->place.node;
    if (!S_ISLNK(node->mode)) {
        return -EINVAL;
    }
    const char *target = vr_read_target(t->hot, node);
    if (target == NULL) {
        return -EAGAIN;
    }
    long length = node->size < call->args[3] ? node->size : call->args[3];
    if (!vr_writable((void *)call->args[2], (size_t)length)) {
        return -EAGAIN;
    }
    memcpy((char *)call->args[2], target, (size_t)length); // text in the heap never changes
    return length;
}

long vr_readlink(int dirfd, const char *path, char *out, size_t size) {
    struct vr_call *call = VR_MAKE_CALL(SYS_readlinkat, dirfd, path, out, (int)size);
    if ((int)size <= 0 || vr_mode() == VR_MODE_OFF || !vr_is_path(path) || path[0] == '\0') {
        return vr_net(call);
    }
    return look(call, VR_LOOK_READLINK, VR_NOFOLLOW, answer_readlink);
}
