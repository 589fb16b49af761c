// Finds where a path starts, and runs the resolver on it.
#include "shim.h"

// The working directory: CWD_PLAIN, a virtual inode number, or a smaller odd
// number that no earlier change of directory has used.
enum { CWD_PLAIN = 2 };
static uint64_t cwd = 1, cwd_changes = 1;

void vr_forget_cwd(void) {
    __atomic_store_n(&cwd, __atomic_add_fetch(&cwd_changes, 2, __ATOMIC_RELAXED), __ATOMIC_RELEASE);
}

// Finds the directory that a relative path starts at. Returns CWD_PLAIN, a virtual inode number, or
// 0 if only the supervisor can tell.
__attribute__((noinline)) static uint64_t inspect_start(int dirfd) {
    struct stat st;
    struct vr_descriptor d;
    if (vr_sys(SYS_newfstatat, dirfd, "", &st, AT_EMPTY_PATH) < 0 || !S_ISDIR(st.st_mode)) {
        return CWD_PLAIN; // the kernel will refuse it
    }
    vr_identify(-1, &st, &d);
    if (d.kind == VR_FD_PLAIN) {
        return CWD_PLAIN;
    }
    return d.inode != 0 ? vr_inode_number(d.inode, &d.node) : 0;
}

static uint64_t start_of(int dirfd) {
    if (dirfd != AT_FDCWD) {
        return vr_may_be_shadow(dirfd) ? inspect_start(dirfd) : CWD_PLAIN;
    }
    uint64_t known = __atomic_load_n(&cwd, __ATOMIC_ACQUIRE);
    if ((known == CWD_PLAIN || vr_is_inode_number(known)) && !vr_self.cwd_unknown) {
        return known;
    }
    uint64_t found = inspect_start(dirfd);
    if (found != 0 && !vr_self.cwd_unknown && !vr_in_vfork()) {
        __atomic_compare_exchange_n(&cwd, &known, found, false, __ATOMIC_RELEASE, __ATOMIC_RELAXED);
    }
    return found;
}

static inline bool starts(const char *path, const char *prefix) {
#pragma GCC unroll 16
    for (; *prefix != '\0'; prefix++) {
        if (*path++ != *prefix) {
            return false;
        }
    }
    return true;
}

// Virtual paths do not exist for the kernel, so a path that it can follow is
// plain. The exceptions start in the shadow, pass through a link in /proc, or
// climb out of /vrift-workspace.
bool vr_kernel_first(int dirfd, const char *path) {
    if (starts(path, "/" VR_VIRTUAL_NAME)) {
        return false;
    }
    if (vr_self.view.stable && strstr(path, "..") != NULL) {
        return false;
    }
    if (path[0] != '/') {
        // For a descriptor in the shadow, vr_locate must find out which directory it is.
        return dirfd == AT_FDCWD ? start_of(dirfd) == CWD_PLAIN : !vr_may_be_shadow(dirfd);
    }
    if (starts(path, "/proc/")) {
        return !strstr(path, "/fd/") && !strstr(path, "/cwd") && !strstr(path, "/exe");
    }
    return !starts(path, "/dev/fd/") && !starts(path, "/dev/std");
}

bool vr_name_directory(int dirfd, char *out) {
    long length;
    if (dirfd == AT_FDCWD) {
        length = vr_sys(SYS_getcwd, out, VR_BUFFER) - 1;
    } else {
        char link[32] = "/proc/self/fd/", digits[12], *at = digits + sizeof digits;
        for (unsigned rest = (unsigned)dirfd; at == digits + sizeof digits || rest > 0;
             rest /= 10) {
            *--at = (char)('0' + rest % 10);
        }
        memcpy(link + strlen(link), at, (size_t)(digits + sizeof digits - at));
        length = vr_sys(SYS_readlinkat, AT_FDCWD, link, out, VR_BUFFER);
    }
    if (length <= 0 || length >= VR_BUFFER) {
        return false;
    }
    out[length] = '\0';
    return out[0] == '/';
}

// Whether a relative path applies ".." to a descriptor that is no directory. The resolver would not
// notice, as it drops the last name of a plain path unchecked.
static bool climbs_from_file(int dirfd, const char *path) {
    struct stat st;
    return dirfd != AT_FDCWD && strstr(path, "..") != NULL &&
           (vr_sys(SYS_fstat, dirfd, &st) < 0 || !S_ISDIR(st.st_mode));
}

// Whether a path is one name in a plain directory, which cannot lead elsewhere.
static bool stays_plain(const struct vr_target *t, const char *path, enum vr_follow follow) {
    struct vr_inode workspace;
    return follow != VR_FOLLOW && strchr(path, '/') == NULL && strcmp(path, "..") != 0 &&
           !starts(path, VR_VIRTUAL_NAME) && vr_read_inode(t->hot, VR_ROOT_BOUND, &workspace) &&
           workspace.first_child == 0 && !(workspace.flags & VR_UNLOADED);
}

// Programs ask about many names in one directory, so the shim remembers which virtual directory a
// path's leading names led to. The key covers the hot cache's sequence: any change to the tree
// forgets them all. An entry that two threads write at once matches no key.
enum { PREFIX_BITS = 9 };
static struct prefix {
    uint64_t check; // the key XOR the directory
    uint64_t dir;
} prefixes[1 << PREFIX_BITS];

static uint64_t prefix_key(const struct vr_target *t, uint64_t start, const char *path,
                           const char *name) {
    uint64_t state = vr_mix(vr_mix(t->sequence, start), (uintptr_t)t->hot);
    return vr_wide_hash(state, path, (size_t)(name - path));
}

static bool recall(struct vr_target *t, uint64_t key, const char *name, size_t length) {
    const struct prefix *known = &prefixes[key >> (64 - PREFIX_BITS)];
    uint64_t dir = __atomic_load_n(&known->dir, __ATOMIC_RELAXED);
    struct vr_place *p = &t->place;
    struct vr_dentry found;
    uint32_t slot;
    if ((__atomic_load_n(&known->check, __ATOMIC_RELAXED) ^ dir) != key ||
        !vr_find_name(t->hot, (uint32_t)dir, name, length, &slot, &found)) {
        return false;
    }
    if (slot == 0 ? length == 0 || length > NAME_MAX || *name == '.'
                  : !vr_read_inode(t->hot, found.inode, &p->node) || S_ISLNK(p->node.mode)) {
        return false;
    }
    p->kind = VR_VIRTUAL;
    p->last = VR_LAST_NAME;
    p->slash = false;
    p->dir = (uint32_t)dir;
    p->inode = slot != 0 ? found.inode : 0;
    p->name = name;
    p->name_length = (uint32_t)length;
    return vr_hot_unchanged(t->hot, t->sequence);
}

static void remember(uint64_t key, uint32_t dir) {
    struct prefix *known = &prefixes[key >> (64 - PREFIX_BITS)];
    __atomic_store_n(&known->dir, dir, __ATOMIC_RELAXED);
    __atomic_store_n(&known->check, key ^ dir, __ATOMIC_RELAXED);
}

static void walk(struct vr_target *t, const char *path, enum vr_follow follow) {
    vr_resolve(&(struct vr_query){.view = &vr_self.view,
                                  .hot = t->hot,
                                  .creds = &vr_self.creds,
                                  .path = path,
                                  .start = t->start,
                                  .follow = follow,
                                  .plain = t->plain,
                                  .work = t->work,
                                  .size = VR_BUFFER},
               &t->place);
}

// Whether this process may have deleted the hot cache, as `git clean` does with all of .vrift. Its
// mapping would still show the bindings that went with that.
static bool deleted_hot_cache;

static enum vr_route to_tree(void) {
    return __atomic_load_n(&deleted_hot_cache, __ATOMIC_RELAXED) ? VR_TO_NET : VR_TO_TREE;
}

enum vr_route vr_locate(struct vr_target *t, int dirfd, const char *path, enum vr_follow follow) {
    struct vr_place *p = &t->place;
    size_t length = path != NULL ? strlen(path) : 0;
    if (length == 0 || length >= VR_BUFFER || (t->hot = vr_hot()) == NULL) {
        return VR_TO_NET;
    }
    t->sequence = vr_hot_sequence(t->hot);
    uint64_t start = path[0] == '/' ? 0 : start_of(dirfd), key = 0;
    const char *slash = memrchr(path, '/', length), *name = slash != NULL ? slash + 1 : path;
    t->start = vr_is_inode_number(start) ? (uint32_t)start : 0;
    if (starts(name, VR_HOT_NAME)) {
        // The supervisor keeps a run from truncating the hot cache that it has mapped.
        if (follow == VR_NEVER) {
            __atomic_store_n(&deleted_hot_cache, true, __ATOMIC_RELAXED);
        }
        return VR_TO_NET;
    }
    if (t->start != 0 || starts(path, "/" VR_VIRTUAL_NAME "/")) {
        key = prefix_key(t, start, path, name);
        if (recall(t, key, name, length - (size_t)(name - path))) {
            return to_tree();
        }
    }
    if (start == CWD_PLAIN && stays_plain(t, path, follow)) {
        p->mirror = 0;
        t->plain[0] = '\0';
        return VR_TO_KERNEL;
    }
    if (path[0] != '/' && start != CWD_PLAIN) {
        vr_find_by_number(t->hot, start, &t->start, &p->node);
    }
    if (start == CWD_PLAIN ? !vr_name_directory(dirfd, t->plain) || climbs_from_file(dirfd, path)
                           : path[0] != '/' && (t->start == 0 || p->node.links == 0)) {
        return VR_TO_NET;
    }
    walk(t, path, follow);
    if (!vr_hot_unchanged(t->hot, t->sequence) || p->kind > VR_FAILED) {
        return VR_TO_NET;
    }
    // Remember only a walk through virtual directories alone: a plain one may change without the
    // hot cache's sequence moving.
    if (key != 0 && p->kind == VR_VIRTUAL && p->last == VR_LAST_NAME && p->name == name &&
        !p->wandered) {
        remember(key, p->dir);
    }
    if (!p->rewritten) {
        return VR_TO_KERNEL;
    }
    if (p->kind != VR_PLAIN) {
        return to_tree();
    }
    if (p->last != VR_LAST_NAME && follow == VR_NEVER) {
        return VR_TO_NET; // the supervisor gives the error that the kernel would
    }
    if (p->slash || p->last != VR_LAST_NAME) {
        const char *end = p->last == VR_LAST_DOT ? "/." : "/"; // the resolver leaves room
        memcpy(t->plain + strlen(t->plain), end, strlen(end) + 1);
    }
    return VR_TO_REAL;
}

const char *vr_shadow_path(struct vr_target *t, int dirfd, const char *path, int *from) {
    if (t->place.name == path && t->start != 0 && t->place.last == VR_LAST_NAME) {
        *from = dirfd; // one name in a directory of the shadow
        return path;
    }
    *from = AT_FDCWD;
    return vr_path_in_shadow(&vr_self.view, t->hot, t->place.inode, t->plain, sizeof t->plain);
}

// Puts a prefix before a path, which may already lie anywhere in the buffer.
static char *with_prefix(const char *prefix, const char *path, char *out, size_t size) {
    size_t front = strlen(prefix), back = strlen(path);
    if (front + back >= size) {
        return NULL;
    }
    memmove(out + front, path, back + 1);
    return (char *)mempcpy(out, prefix, front) + back;
}

char *vr_name_plain(char *path, size_t size) {
    const struct vr_view *view = &vr_self.view;
    const char *below = view->stable ? vr_below(path, view->root, view->root_length) : NULL;
    return with_prefix(below != NULL ? "/" VR_STABLE_NAME : "", below != NULL ? below : path, path,
                       size);
}

char *vr_name_inode(const struct vr_hot *hot, uint32_t inode, char *out, size_t size) {
    const char *workspace = vr_self.view.stable ? "/" VR_STABLE_NAME : vr_self.view.root;
    uint32_t root;
    const char *below = vr_inode_path(hot, inode, out, size, &root);
    if (below == NULL) {
        return NULL;
    }
    return with_prefix(root == VR_ROOT_VIRTUAL ? "/" VR_VIRTUAL_NAME : workspace, below, out, size);
}

char *vr_name_cwd(char *out, size_t size) {
    uint64_t start = start_of(AT_FDCWD);
    if (start == CWD_PLAIN) {
        return vr_sys(SYS_getcwd, out, size) > 0 && out[0] == '/' ? vr_name_plain(out, size) : NULL;
    }
    const struct vr_hot *hot = vr_hot();
    if (hot == NULL) {
        return NULL;
    }
    uint64_t sequence = vr_hot_sequence(hot);
    uint32_t inode;
    struct vr_inode node;
    vr_find_by_number(hot, start, &inode, &node);
    char *end = inode != 0 ? vr_name_inode(hot, inode, out, size) : NULL;
    return vr_hot_unchanged(hot, sequence) ? end : NULL;
}
