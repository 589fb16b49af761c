// Calls that the shim lets through on plain paths, and leaves to the supervisor
// on virtual ones.
#include "shim.h"

// Rewrites the path argument `at` of a call so that the kernel can follow it. Returns VR_TO_KERNEL
// if that has worked, and otherwise who must serve the call.
static enum vr_route make_plain(struct vr_target *t, struct vr_call *call, int at, int dirfd,
                                enum vr_follow follow) {
    if (!vr_is_path((const char *)call->args[at])) {
        return VR_TO_NET;
    }
    enum vr_route route = vr_locate(t, dirfd, (const char *)call->args[at], follow);
    if (route == VR_TO_REAL) {
        call->args[at] = (long)t->plain;
    }
    if (route == VR_TO_KERNEL || route == VR_TO_REAL) {
        return t->place.mirror == 0 ? VR_TO_KERNEL : VR_TO_NET;
    }
    return route;
}

// Rewrites the path argument `at`, which follows its directory's descriptor, if it leads to a
// recorded command's scratch file.
static bool make_scratch(struct vr_target *t, struct vr_call *call, int at, char *name) {
    if (!vr_is_scratch((int)call->args[at - 1], (const char *)call->args[at], name)) {
        return false;
    }
    call->args[at] = (long)name;
    return make_plain(t, call, at, AT_FDCWD, VR_NEVER) == VR_TO_KERNEL;
}

// Links or removes scratch files without a trap.
__attribute__((noinline)) static long change_recorded(const struct vr_call *call) {
    struct vr_target first, second;
    struct vr_call plain = *call;
    char name[VR_BUFFER], new_name[VR_BUFFER];
    bool links = call->number == SYS_linkat && call->args[4] == 0;
    bool removes = call->number == SYS_unlinkat && call->args[2] == 0;
    if ((links || removes) && make_scratch(&first, &plain, 1, name) &&
        (removes || make_scratch(&second, &plain, 3, new_name))) {
        return vr_kernel(&plain);
    }
    return vr_net(call);
}

long vr_on_path(struct vr_call *call, int at, bool relative, enum vr_follow follow) {
    struct vr_target t;
    struct vr_call plain = *call;
    int dirfd = relative ? (int)call->args[at - 1] : AT_FDCWD;
    if (vr_mode() != VR_MODE_FAST) {
        return vr_self.disguise.scratch[0].prefix[0] ? change_recorded(call) : vr_net(call);
    }
    enum vr_route route = make_plain(&t, &plain, at, dirfd, follow);
    // Build tools call mkdir for each of their directories on every run, so EEXIST is worth
    // answering without a trap.
    if (route == VR_TO_TREE && call->number == SYS_mkdirat && t.place.kind == VR_VIRTUAL &&
        t.place.inode != 0) {
        return -EEXIST;
    }
    return route == VR_TO_KERNEL ? vr_kernel(&plain) : vr_net(call);
}

long vr_symlink(const char *target, int dirfd, const char *path) {
    return vr_on_path(VR_MAKE_CALL(SYS_symlinkat, target, dirfd, path), 2, true, VR_NEVER);
}

long vr_two(long number, int dirfd, const char *path, int to, const char *new_path, int flags) {
    struct vr_target first, second;
    struct vr_call *call = VR_MAKE_CALL(number, dirfd, path, to, new_path, flags), plain = *call;
    enum vr_follow follow = VR_NEVER;
    if (number == SYS_linkat) {
        follow = flags & AT_SYMLINK_FOLLOW ? VR_FOLLOW : VR_NOFOLLOW;
    }
    if (vr_mode() == VR_MODE_FAST && make_plain(&first, &plain, 1, dirfd, follow) == VR_TO_KERNEL &&
        make_plain(&second, &plain, 3, to, VR_NEVER) == VR_TO_KERNEL) {
        return vr_kernel(&plain);
    }
    return vr_self.disguise.scratch[0].prefix[0] ? change_recorded(call) : vr_net(call);
}

long vr_remove(const char *path) {
    long result = vr_at(SYS_unlinkat, VR_NEVER, AT_FDCWD, path, 0);
    return result != -EISDIR ? result : vr_at(SYS_unlinkat, VR_NEVER, AT_FDCWD, path, AT_REMOVEDIR);
}

VR_EXPORT(int, fchmodat, (int dirfd, const char *path, mode_t mode, int flags)) {
    if (flags == 0) {
        return (int)vr_result(vr_at(SYS_fchmodat, VR_FOLLOW, dirfd, path, mode));
    }
    if (flags != AT_SYMLINK_NOFOLLOW) {
        return VR_NEXT(fchmodat)(dirfd, path, mode, flags); // which flags it takes is up to libc
    }
    // libc goes through an O_PATH descriptor here, which the supervisor can only give through
    // ptrace. A virtual path is better served by the newer system call, which the supervisor
    // performs even if the kernel lacks it.
    enum { SYS_FCHMODAT2 = 452 };
    long result = vr_net(VR_MAKE_CALL(SYS_FCHMODAT2, dirfd, path, mode, flags));
    return result == -ENOSYS ? VR_NEXT(fchmodat)(dirfd, path, mode, flags) : (int)vr_result(result);
}

VR_EXPORT(int, lchmod, (const char *path, mode_t mode)) {
    return vr_export_fchmodat(AT_FDCWD, path, mode, AT_SYMLINK_NOFOLLOW);
}
