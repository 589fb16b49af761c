// What programs are told about virtual inodes: permissions, paths, stat
// records and listings.
#include "resolve.h"

#include <dirent.h>
#include <errno.h>
#include <sys/sysmacros.h>
#include <unistd.h>

enum { BLOCK = 4096, SECTOR = 512, NANOS = 1000000000 };

bool vr_permits(const struct vr_creds *creds, uint32_t mode, uint32_t uid, uint32_t gid, int want) {
    if (creds->uid == 0) {
        return !(want & X_OK) || S_ISDIR(mode) || (mode & 0111);
    }
    bool member = creds->gid == gid;
    for (uint32_t i = 0; creds->uid != uid && i < creds->group_count; i++) {
        member |= creds->groups[i] == gid;
    }
    if (creds->uid == uid) {
        mode >>= 6;
    } else if (member) {
        mode >>= 3;
    }
    return (mode & (uint32_t)want) == (uint32_t)want;
}

char *vr_inode_path(const struct vr_hot *hot, uint32_t inode, char *buffer, size_t size,
                    uint32_t *root) {
    char *at = buffer + size - 1;
    *at = '\0';
    while (inode != VR_ROOT_VIRTUAL && inode != VR_ROOT_BOUND) {
        struct vr_inode node;
        struct vr_dentry own;
        if (!vr_read_inode(hot, inode, &node) || !vr_read_dentry(hot, node.alias, &own)) {
            return NULL;
        }
        const char *name = vr_read_name(hot, &own);
        if (name == NULL || own.name_length + 1 >= (size_t)(at - buffer)) {
            return NULL;
        }
        at = memcpy(at - own.name_length, name, own.name_length);
        *--at = '/';
        inode = own.dir;
    }
    *root = inode;
    return at;
}

char *vr_path_in_shadow(const struct vr_view *view, const struct vr_hot *hot, uint32_t inode,
                        char *buffer, size_t size) {
    static const char virtual_area[] = "/.vrift/shadow", bound_area[] = "/.vrift/bound";
    uint32_t root;
    char *at = vr_inode_path(hot, inode, buffer, size, &root);
    if (at == NULL || (size_t)(at - buffer) < view->root_length + sizeof virtual_area) {
        return NULL;
    }
    const char *area = root == VR_ROOT_VIRTUAL ? virtual_area : bound_area;
    size_t length = (root == VR_ROOT_VIRTUAL ? sizeof virtual_area : sizeof bound_area) - 1;
    at = memcpy(at - length, area, length);
    return memcpy(at - view->root_length, view->root, view->root_length);
}

bool vr_find_by_stat(const struct vr_view *view, const struct vr_hot *hot, const struct stat *st,
                     uint32_t *inode, struct vr_inode *node) {
    *inode = 0;
    if (st->st_dev != view->dev) {
        return true;
    }
    if (!vr_find_shadowed(hot, st->st_ino, inode, node)) {
        return false;
    }
    // The kernel soon gives a removed file's number to another.
    if (*inode != 0 &&
        ((node->mode ^ st->st_mode) & S_IFMT || (node->links == 0 && st->st_nlink != 0))) {
        *inode = 0;
    }
    return true;
}

void vr_find_by_number(const struct vr_hot *hot, uint64_t number, uint32_t *inode,
                       struct vr_inode *node) {
    *inode = (uint32_t)number;
    if (!vr_read_inode(hot, *inode, node) || vr_inode_number(*inode, node) != number ||
        node->mode == 0) {
        *inode = 0;
    }
}

static struct timespec to_timespec(int64_t nanos) {
    int64_t seconds = nanos / NANOS, part = nanos - seconds * NANOS;
    return (struct timespec){seconds - (part < 0), part < 0 ? part + NANOS : part};
}

static bool is_time(struct timespec t, int64_t nanos) {
    struct timespec other = to_timespec(nanos);
    return t.tv_sec == other.tv_sec && t.tv_nsec == other.tv_nsec;
}

void vr_stat(const struct vr_view *view, uint32_t inode, const struct vr_inode *node,
             struct stat *st) {
    if (!vr_lives_in_shadow(node)) {
        *st = (struct stat){
            .st_mode = node->mode,
            .st_uid = node->uid,
            .st_gid = node->gid,
            .st_size = node->size,
            .st_atim = to_timespec(node->atime),
            .st_mtim = to_timespec(node->mtime),
            .st_ctim = to_timespec(node->ctime),
        };
    } else if (is_time(st->st_ctim, node->shadow_ctime) && is_time(st->st_mtim, node->mtime)) {
        st->st_ctim = to_timespec(node->ctime); // a copy to the shadow is no change of the file
    }
    st->st_dev = view->dev;
    st->st_ino = vr_inode_number(inode, node);
    st->st_nlink = node->links;
    st->st_blksize = BLOCK;
    if (S_ISDIR(node->mode)) {
        st->st_nlink += (node->links > 0) + (node->flags & VR_UNLOADED ? (uint32_t)node->size : 0);
        st->st_size = BLOCK;
    }
    if (!vr_lives_in_shadow(node) && !S_ISLNK(node->mode)) { // sparse files stay in the shadow
        st->st_blocks = (blkcnt_t)(((uint64_t)st->st_size + BLOCK - 1) / BLOCK * (BLOCK / SECTOR));
    }
}

static struct statx_timestamp to_timestamp(struct timespec t) {
    return (struct statx_timestamp){.tv_sec = t.tv_sec, .tv_nsec = (uint32_t)t.tv_nsec};
}

void vr_statx(const struct stat *st, struct statx *out) {
    *out = (struct statx){
        .stx_mask = STATX_BASIC_STATS,
        .stx_blksize = (uint32_t)st->st_blksize,
        .stx_nlink = (uint32_t)st->st_nlink,
        .stx_uid = st->st_uid,
        .stx_gid = st->st_gid,
        .stx_mode = (uint16_t)st->st_mode,
        .stx_ino = st->st_ino,
        .stx_size = (uint64_t)st->st_size,
        .stx_blocks = (uint64_t)st->st_blocks,
        .stx_atime = to_timestamp(st->st_atim),
        .stx_ctime = to_timestamp(st->st_ctim),
        .stx_mtime = to_timestamp(st->st_mtim),
        .stx_rdev_major = major(st->st_rdev),
        .stx_rdev_minor = minor(st->st_rdev),
        .stx_dev_major = major(st->st_dev),
        .stx_dev_minor = minor(st->st_dev),
    };
}

// A listing's offset is one of these, or the serial and slot of the entry last
// returned. Entries come newest first, so that a program which renames what it
// lists is not fed its own output.
enum { AT_DOT, AT_DOTDOT, AT_NEWEST, SLOT_BITS = 27 };
_Static_assert(VR_HOT_MAX_CAPACITY == 1U << SLOT_BITS, "an offset holds a slot");

struct listing {
    char *at, *end;
    uint64_t *position;
};

static bool emit(struct listing *l, uint64_t ino, uint32_t type, const char *name, size_t length,
                 uint64_t next) {
    size_t head = offsetof(struct dirent64, d_name), size = (head + length + 8) & ~(size_t)7;
    if (size > (size_t)(l->end - l->at)) {
        return false;
    }
    uint16_t short_size = (uint16_t)size;
    memset(l->at + size - 8, 0, 8);
    memcpy(l->at + offsetof(struct dirent64, d_ino), &ino, sizeof ino);
    memcpy(l->at + offsetof(struct dirent64, d_off), &next, sizeof next);
    memcpy(l->at + offsetof(struct dirent64, d_reclen), &short_size, sizeof short_size);
    l->at[offsetof(struct dirent64, d_type)] = (char)type;
    memcpy(l->at + head, name, length);
    l->at += size;
    *l->position = next;
    return true;
}

// Returns 0 at the end of the directory, 1 if the buffer is full, or -EAGAIN.
static int list(struct listing *l, const struct vr_hot *hot, uint32_t dir,
                const struct vr_inode *own) {
    struct vr_dentry d = {.dir = dir};
    struct vr_inode node;
    if (*l->position == AT_DOT && !emit(l, vr_inode_number(dir, own), DT_DIR, ".", 1, AT_DOTDOT)) {
        return 1;
    }
    if (*l->position == AT_DOTDOT) {
        if ((own->alias && !vr_read_dentry(hot, own->alias, &d)) ||
            !vr_read_inode(hot, d.dir, &node)) {
            return -EAGAIN;
        }
        if (!emit(l, vr_inode_number(d.dir, &node), DT_DIR, "..", 2, AT_NEWEST)) {
            return 1;
        }
    }
    uint64_t before = *l->position == AT_NEWEST ? UINT64_MAX : *l->position >> SLOT_BITS;
    uint32_t slot = (uint32_t)*l->position & (VR_HOT_MAX_CAPACITY - 1);
    if (!vr_read_dentry(hot, slot, &d) || d.dir != dir || d.serial != before) {
        slot = own->last_child; // the entry last returned is gone
    }
    for (uint32_t steps = hot->capacity; slot != 0; slot = d.previous_sibling) {
        if (steps-- == 0 || !vr_read_dentry(hot, slot, &d)) {
            return -EAGAIN;
        }
        if (d.serial >= before) {
            continue;
        }
        const char *name = vr_read_name(hot, &d);
        if (name == NULL || !vr_read_inode(hot, d.inode, &node)) {
            return -EAGAIN;
        }
        if (!emit(l, vr_inode_number(d.inode, &node), d.type, name, d.name_length,
                  d.serial << SLOT_BITS | slot)) {
            return 1;
        }
    }
    return 0;
}

long vr_getdents(const struct vr_hot *hot, uint32_t dir, uint64_t *position, char *buffer,
                 size_t size) {
    struct vr_inode own;
    if (!vr_read_inode(hot, dir, &own) || (own.flags & VR_UNLOADED)) {
        return -EAGAIN;
    }
    if (own.links == 0) {
        return -ENOENT;
    }
    struct listing l;
    l.at = buffer;
    l.end = buffer + size;
    l.position = position;
    int result = list(&l, hot, dir, &own);
    if (result < 0) {
        return result;
    }
    return result > 0 && l.at == buffer ? -EINVAL : l.at - buffer;
}
