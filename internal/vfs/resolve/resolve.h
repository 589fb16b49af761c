// The resolver decides what a path means: a plain file, a file in the shadow,
// or an object in the CAS. The shim and the supervisor both run it. It never
// allocates or locks, and calls the kernel only about plain directories.
#ifndef VR_RESOLVE_H
#define VR_RESOLVE_H

#include <limits.h>
#include <sys/stat.h>

#include "../hotcache/reader.h"

#define VR_VIRTUAL_NAME "vrift"
#define VR_STABLE_NAME "vrift-workspace"
#define VR_MAX_GROUPS 64

// The workspace that a run sees. Paths are canonical.
struct vr_view {
    uint64_t dev; // of .vrift, and so of every virtual file
    uint32_t stable;
    uint32_t root_length, cas_length;
    char root[PATH_MAX];
    char cas[PATH_MAX];
};

struct vr_creds {
    uint32_t uid, gid;
    uint32_t group_count;
    uint32_t groups[VR_MAX_GROUPS];
};

// What to do about a symlink in the last component.
enum vr_follow {
    VR_FOLLOW,
    VR_NOFOLLOW, // unless a slash comes after it
    VR_NEVER,    // for calls that make or remove the name itself
};

struct vr_query {
    const struct vr_view *view;
    const struct vr_hot *hot; // if NULL, only plain paths resolve
    const struct vr_creds *creds;
    const char *path;
    // A relative path starts at this virtual directory, or if it is 0, at the
    // plain directory whose canonical path is in `plain`.
    uint32_t start;
    enum vr_follow follow;
    const char *self; // what /proc/self means, if not the caller
    char *plain;      // in and out
    char *work;
    size_t size; // of each of the two buffers
};

enum vr_kind {
    VR_PLAIN,    // `plain` holds the real path
    VR_VIRTUAL,  // see dir, name and inode
    VR_FAILED,   // see error
    VR_MAGIC,    // `plain` is a link like /proc/1/fd/2, and `rest` comes after it
    VR_UNREAD,   // `inode` is a directory that must be loaded first
    VR_DAMAGED,  // the hot cache cannot be trusted
    VR_TOO_LONG, // the buffers are too small
};

enum vr_last { VR_LAST_NAME, VR_LAST_DOT, VR_LAST_DOTDOT, VR_LAST_ROOT };

struct vr_place {
    enum vr_kind kind;
    enum vr_last last;
    int error;
    bool slash;      // the path ends in one
    bool rewritten;  // the kernel cannot follow the caller's path by itself
    bool wandered;   // the way led through a plain name
    bool aliased;    // reached through /vrift-workspace
    uint32_t dir;    // holds `name`, if last is VR_LAST_NAME
    uint32_t inode;  // 0 if the name is free
    uint32_t mirror; // of a plain path: its binding parent, or the binding that it hides
    const char *name, *rest;
    uint32_t name_length;
    struct vr_inode node; // a copy of `inode`
};

void vr_resolve(const struct vr_query *query, struct vr_place *place);

// Whether the credentials allow `want`, a mask of R_OK, W_OK and X_OK.
bool vr_permits(const struct vr_creds *creds, uint32_t mode, uint32_t uid, uint32_t gid, int want);

// Returns what follows the directory `prefix` in `path`, or NULL if it lies elsewhere.
const char *vr_below(const char *path, const char *prefix, size_t prefix_length);

// Sets *parent to the binding parent that stands for a real path, or to 0, and returns VR_PLAIN.
// With VR_UNREAD, *parent is a directory on the way that must be loaded first.
enum vr_kind vr_find_binding_parent(const struct vr_view *view, const struct vr_hot *hot,
                                    const char *path, uint32_t *parent);

// Writes an inode's path below its root ("" or "/a/b") to the end of a buffer,
// and returns its start; NULL if it has no name, is damaged or does not fit.
char *vr_inode_path(const struct vr_hot *hot, uint32_t inode, char *buffer, size_t size,
                    uint32_t *root);

// The same for the real path that an inode has, or would have, in the shadow.
char *vr_path_in_shadow(const struct vr_view *view, const struct vr_hot *hot, uint32_t inode,
                        char *buffer, size_t size);

// The inode number that programs see. It stays below 2^53, for JavaScript.
static inline uint64_t vr_inode_number(uint32_t inode, const struct vr_inode *node) {
    return 1ULL << 48 | (uint64_t)(node->generation & 0xffff) << 32 | inode;
}

static inline bool vr_is_inode_number(uint64_t value) {
    return value >> 48 == 1;
}

// Sets *inode to the one whose real file in the shadow has that stat, or to 0.
bool vr_find_by_stat(const struct vr_view *view, const struct vr_hot *hot, const struct stat *st,
                     uint32_t *inode, struct vr_inode *node);

// Sets *inode to the one with that virtual inode number, or to 0.
void vr_find_by_number(const struct vr_hot *hot, uint64_t number, uint32_t *inode,
                       struct vr_inode *node);

// Whether the real file in the shadow, and not the inode, has the metadata.
static inline bool vr_lives_in_shadow(const struct vr_inode *node) {
    return (node->flags & VR_SHADOWED) && !S_ISDIR(node->mode) && !S_ISLNK(node->mode);
}

// Makes *st what programs see. If vr_lives_in_shadow, it holds the real file's stat.
void vr_stat(const struct vr_view *view, uint32_t inode, const struct vr_inode *node,
             struct stat *st);

struct statx;
void vr_statx(const struct stat *st, struct statx *out);

// Like getdents64, with the directory's offset in *position. Returns -EAGAIN
// if the directory is unloaded or the hot cache is damaged.
long vr_getdents(const struct vr_hot *hot, uint32_t dir, uint64_t *position, char *buffer,
                 size_t size);

#endif
