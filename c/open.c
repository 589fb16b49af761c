// open. The shim opens virtual files for reading; creating and writing change
// the tree, and that is the supervisor's work.
#include "shim.h"

static bool changes(int flags) {
    return !(flags & O_PATH) &&
           (flags & (O_ACCMODE | O_CREAT | O_TRUNC | (O_TMPFILE & ~O_DIRECTORY))) != 0;
}

bool vr_may_wait(int dirfd, const char *path) {
    struct stat st;
    return vr_fstatat(dirfd, path, &st, 0) == 0 && (S_ISFIFO(st.st_mode) || S_ISCHR(st.st_mode));
}

static long open_by_net(const struct vr_call *call, bool written) {
    long fd;
    do {
        fd = vr_net_once(call);
    } while (fd == -EINTR && !vr_may_wait((int)call->args[0], (const char *)call->args[1]));
    vr_note_open(fd, NULL, written);
    return fd;
}

static long open_plain(const struct vr_call *call) {
    long fd = vr_kernel(call);
    vr_note_open(fd, NULL, false);
    return fd;
}

static long open_object(struct vr_target *t, int flags) {
    static const char objects[] = "/objects/", hex[] = "0123456789abcdef";
    const struct vr_view *view = &vr_self.view;
    const struct vr_inode *node = &t->place.node;
    if (view->cas_length + sizeof objects + 2 * sizeof node->digest + 1 > sizeof t->plain) {
        return -EAGAIN;
    }
    char *at = mempcpy(mempcpy(t->plain, view->cas, view->cas_length), objects, sizeof objects - 1);
    for (size_t i = 0; i < sizeof node->digest; i++) {
        *at++ = hex[node->digest[i] >> 4];
        *at++ = hex[node->digest[i] & 15];
        if (i == 0) {
            *at++ = '/';
        }
    }
    *at = '\0';
    long fd = vr_sys(SYS_openat, AT_FDCWD, t->plain, flags & ~O_NOATIME);
    struct stat st;
    if (fd < 0) {
        return -EAGAIN;
    }
    if (vr_sys(SYS_fstat, fd, &st) < 0 || !vr_is_verified_object(&st) || st.st_size != node->size) {
        vr_sys(SYS_close, fd);
        return -EAGAIN; // the supervisor checks the object, and names the file if it is damaged
    }
    struct vr_opened object = {vr_inode_number(t->place.inode, node), st.st_ino, 0};
    memcpy(&object.digest, node->digest, sizeof object.digest);
    vr_note_open(fd, &object, false);
    return fd;
}

static long open_shadow(struct vr_target *t, const struct vr_call *call, int flags) {
    int from;
    bool waits = S_ISFIFO(t->place.node.mode);
    const char *real = vr_shadow_path(t, (int)call->args[0], (const char *)call->args[1], &from);
    if (real == NULL || !vr_hot_unchanged(t->hot, t->sequence)) {
        return -EAGAIN;
    }
    long fd = vr_sys(SYS_openat, from, real, (flags & ~O_CREAT) | O_NOFOLLOW);
    if (fd < 0) {
        return waits && fd != -ENOENT ? fd : -EAGAIN;
    }
    vr_sys(SYS_fcntl, fd, F_SETSIG, VR_VIRTUAL_SIGNAL);
    // The file may have left the shadow while it was being opened. If it has not, the descriptor
    // must stay open: closing it would release the process's locks on the file.
    struct stat st;
    if (!waits && !vr_hot_unchanged(t->hot, t->sequence) &&
        (vr_fstat((int)fd, &st) < 0 ||
         st.st_ino != vr_inode_number(t->place.inode, &t->place.node))) {
        vr_sys(SYS_close, fd);
        return -EAGAIN;
    }
    vr_note_open(fd, NULL, false);
    return fd;
}

// Opens a virtual file with O_PATH. Such a descriptor does not keep its file from being promoted,
// so the supervisor is asked to hold the file in the shadow.
static long open_pinned(struct vr_target *t, const struct vr_call *call, int flags) {
    uint64_t number = vr_inode_number(t->place.inode, &t->place.node);
    struct stat st;
    long fd = open_shadow(t, call, flags);
    if (fd >= 0 && (vr_ask(VR_ASK_SHADOW, (long)number, 0) < 0 || vr_fstat((int)fd, &st) < 0 ||
                    st.st_ino != number)) {
        vr_sys(SYS_close, fd);
        return -EAGAIN;
    }
    return fd;
}

enum { NOT_IN_SHADOW = -ENOTRECOVERABLE };

// Opens a virtual file without a trap. Returns -EAGAIN if the supervisor must do it, as for any
// write and for most errors.
static long open_virtual(struct vr_target *t, const struct vr_call *call, int flags) {
    const struct vr_inode *node = &t->place.node;
    if (t->place.inode != 0 && S_ISFIFO(node->mode) && !(flags & (O_EXCL | O_DIRECTORY))) {
        return open_shadow(t, call, flags); // so that a signal can interrupt the wait
    }
    if (changes(flags)) {
        return -EAGAIN;
    }
    if (t->place.inode == 0) {
        return -ENOENT;
    }
    if ((flags & O_DIRECTORY) && !S_ISDIR(node->mode)) {
        return -ENOTDIR;
    }
    if ((flags & O_NOATIME) && vr_self.creds.uid != 0 && vr_self.creds.uid != node->uid) {
        return -EAGAIN;
    }
    if (S_ISREG(node->mode) && (flags & O_PATH)) {
        return vr_lives_in_shadow(node) ? open_pinned(t, call, flags) : NOT_IN_SHADOW;
    }
    if (vr_lives_in_shadow(node)) {
        return open_shadow(t, call, flags);
    }
    if (!(flags & O_PATH) && (S_ISLNK(node->mode) || !vr_permits(&vr_self.creds, node->mode,
                                                                 node->uid, node->gid, R_OK))) {
        return -EAGAIN;
    }
    if (S_ISREG(node->mode)) {
        return node->size > 0 ? open_object(t, flags) : -EAGAIN;
    }
    return node->flags & VR_SHADOWED ? open_shadow(t, call, flags) : NOT_IN_SHADOW;
}

// Results that leave an open to the supervisor: of any file, and of one known to be virtual.
enum { FOR_NET = -4001, VIRTUAL_FOR_NET = -4002 };

__attribute__((noinline)) static long open_slowly(struct vr_call *call, bool kernel_tried) {
    struct vr_target t;
    int flags = (int)call->args[2];
    enum vr_follow follow = flags & O_NOFOLLOW ? VR_NOFOLLOW : VR_FOLLOW;
    const char *slash = flags & O_CREAT ? strrchr((const char *)call->args[1], '/') : NULL;
    if ((flags & (O_CREAT | O_PATH)) == O_CREAT && (flags & O_EXCL || (slash && !slash[1]))) {
        follow = VR_NEVER;
    }
    for (int tries = 0;; tries++) {
        switch (vr_locate(&t, (int)call->args[0], (const char *)call->args[1], follow)) {
        case VR_TO_KERNEL:
            return kernel_tried && t.place.mirror == 0 ? -ENOENT : open_plain(call);
        case VR_TO_REAL:
            return open_plain(VR_WITH_PATH(call, t.plain));
        case VR_TO_NET:
            return FOR_NET;
        case VR_TO_TREE:
            break;
        }
        if (t.place.kind == VR_FAILED) {
            return changes(flags) ? FOR_NET : -t.place.error;
        }
        long fd = open_virtual(&t, call, flags);
        if (fd == NOT_IN_SHADOW && tries == 0) {
            vr_ask(VR_ASK_SHADOW, (long)vr_inode_number(t.place.inode, &t.place.node), 0);
        } else {
            return fd == -EAGAIN || fd == NOT_IN_SHADOW ? VIRTUAL_FOR_NET : fd;
        }
    }
}

static long open_alone(struct vr_call *call) {
    if (changes((int)call->args[2]) ||
        !vr_kernel_first((int)call->args[0], (const char *)call->args[1])) {
        return open_slowly(call, false);
    }
    long fd = open_plain(call);
    return fd != -ENOENT ? fd : open_slowly(call, true);
}

static bool same_time(struct timespec a, struct timespec b) {
    return a.tv_sec == b.tv_sec && a.tv_nsec == b.tv_nsec;
}

// Opens a file for a recorded command. The access log gets its note first, since an open cannot be
// taken back: closing a descriptor releases the process's locks on its file.
__attribute__((noinline)) static long open_recorded(struct vr_call *call) {
    const char *path = (const char *)call->args[1];
    int flags = (int)call->args[2];
    struct vr_sight s;
    struct stat noted, opened;
    if (changes(flags) || (flags & O_PATH) ||
        !vr_begin_sight(&s, VR_LOOK_OPEN, (int)call->args[0], path, !(flags & O_NOFOLLOW))) {
        return FOR_NET;
    }
    s.flags = flags;
    long result =
        vr_stat_alone((int)call->args[0], s.given, &noted, s.follow ? 0 : AT_SYMLINK_NOFOLLOW);
    if (result < 0) {
        return result == -ENOENT && vr_note_sight(&s, NULL) ? -ENOENT : FOR_NET;
    }
    // Trap for an empty file: a virtual one needs the supervisor in any case, and only the
    // supervisor knows whether a real one has a stored twin.
    if (!(S_ISDIR(noted.st_mode) || (S_ISREG(noted.st_mode) && noted.st_size > 0)) ||
        (!vr_is_inode_number(noted.st_ino) && vr_may_have_twin(s.path)) ||
        !vr_note_sight(&s, &noted)) {
        return FOR_NET;
    }
    long fd = open_alone(VR_WITH_PATH(call, s.given));
    if (fd < 0) {
        return FOR_NET;
    }
    if (vr_fstat((int)fd, &opened) < 0) {
        vr_ask(VR_ASK_BLIND, 0, 0);
    } else if (opened.st_ino != noted.st_ino || opened.st_dev != noted.st_dev ||
               (!S_ISDIR(noted.st_mode) && !same_time(opened.st_ctim, noted.st_ctim))) {
        if (!vr_note_sight(&s, &opened)) {
            vr_ask(VR_ASK_BLIND, 0, 0);
        }
    }
    return fd;
}

__attribute__((noinline)) static long open_scratch(struct vr_call *call) {
    char name[VR_BUFFER];
    return vr_is_scratch((int)call->args[0], (const char *)call->args[1], name)
               ? open_alone(VR_WITH_PATH(call, name))
               : open_recorded(call);
}

long vr_open(int dirfd, const char *path, int flags, mode_t mode) {
    bool needs_mode = (flags & O_CREAT) || (flags & O_TMPFILE) == O_TMPFILE;
    struct vr_call *call = VR_MAKE_CALL(SYS_openat, dirfd, path, flags, needs_mode ? mode : 0);
    enum vr_mode state = vr_mode();
    if (state == VR_MODE_OFF) {
        return vr_net_once(call);
    }
    if (!vr_is_path(path)) {
        return vr_net(call);
    }
    bool has_scratch = vr_self.disguise.scratch[0].prefix[0] != '\0';
    long fd = state == VR_MODE_FAST ? open_alone(call)
              : has_scratch         ? open_scratch(call)
                                    : open_recorded(call);
    if (fd == FOR_NET || fd == VIRTUAL_FOR_NET) {
        return open_by_net(call, fd == VIRTUAL_FOR_NET && changes(flags));
    }
    return fd;
}
