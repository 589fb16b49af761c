// The walk along a path, through plain and virtual directories.
#include "resolve.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/openat2.h>
#include <unistd.h>

#include "sys.h"

enum { MAX_SYMLINKS = 40 }; // the kernel's limit

// The walk stands at the virtual inode place->inode, or if that is 0, at the
// plain path query->plain, in which "" is the root. Steps return false when the
// walk is over, with place->kind set.
struct walk {
    const struct vr_query *query;
    struct vr_place *place;
    const char *rest;
    size_t length; // of query->plain
    int symlinks;
    bool may_skip; // skip_plain has not been tried on this stretch
};

const char *vr_below(const char *path, const char *prefix, size_t prefix_length) {
    if (strncmp(path, prefix, prefix_length) != 0) {
        return NULL;
    }
    path += prefix_length;
    return *path == '/' || *path == '\0' ? path : NULL;
}

// Takes the next component off *rest, and returns its length: 0 at the end.
static size_t next_name(const char **rest, const char **name) {
    const char *at = *rest;
    while (*at == '/') {
        at++;
    }
    for (*name = at; *at != '/' && *at != '\0';) {
        at++;
    }
    *rest = at;
    return (size_t)(at - *name);
}

static bool only_slashes(const char *rest) {
    while (*rest == '/') {
        rest++;
    }
    return *rest == '\0';
}

#define IS(name, length, literal) \
    ((length) == sizeof(literal) - 1 && memcmp(name, literal, sizeof(literal) - 1) == 0)

static bool stop(struct walk *w, enum vr_kind kind) {
    w->place->kind = kind;
    return false;
}

static bool fail(struct walk *w, int error) {
    w->place->error = error;
    return stop(w, VR_FAILED);
}

static void cut(struct walk *w, size_t length) {
    w->length = length;
    w->query->plain[length] = '\0';
}

static bool append(struct walk *w, const char *text, size_t length) {
    if (w->length + length + 3 >= w->query->size) { // callers may add "/." later
        return stop(w, VR_TOO_LONG);
    }
    memmove(w->query->plain + w->length, text, length);
    w->place->wandered = true;
    cut(w, w->length + length);
    return true;
}

static bool append_name(struct walk *w, const char *name, size_t length) {
    return append(w, "/", 1) && append(w, name, length);
}

static void go_to_root(struct walk *w) {
    cut(w, 0);
    w->place->inode = w->place->dir = 0;
    w->place->aliased = false;
    w->place->last = VR_LAST_ROOT;
    w->may_skip = true;
}

static bool go_to_workspace(struct walk *w) {
    go_to_root(w);
    w->place->aliased = w->query->view->stable;
    w->place->rewritten = true;
    return append(w, w->query->view->root, w->query->view->root_length);
}

static bool go_to_inode(struct walk *w, uint32_t inode) {
    w->place->inode = inode;
    w->place->rewritten = true;
    const struct vr_hot *hot = w->query->hot;
    return (hot != NULL && vr_read_inode(hot, inode, &w->place->node)) || stop(w, VR_DAMAGED);
}

static bool follows(const struct walk *w) {
    enum vr_follow follow = w->query->follow;
    return follow == VR_FOLLOW || !only_slashes(w->rest) || (follow == VR_NOFOLLOW && *w->rest);
}

// Makes room in the work buffer for a link's target, in front of the rest.
static char *make_room(struct walk *w, size_t length) {
    size_t kept = strlen(w->rest) + 1;
    if (++w->symlinks > MAX_SYMLINKS) {
        fail(w, ELOOP);
        return NULL;
    }
    if (kept + length > w->query->size) {
        stop(w, VR_TOO_LONG);
        return NULL;
    }
    char *rest = memmove(w->query->work + w->query->size - kept, w->rest, kept);
    w->rest = rest - length;
    w->may_skip = true;
    return rest - length;
}

// Steps onto the entry `inode` of the directory that the walk has just left.
static bool enter(struct walk *w, uint32_t inode, bool *was_link) {
    if (!go_to_inode(w, inode)) {
        return false;
    }
    const struct vr_inode *node = &w->place->node;
    *was_link = S_ISLNK(node->mode) && follows(w);
    if (!*was_link) {
        return true;
    }
    const char *target = vr_read_target(w->query->hot, node);
    if (target == NULL) {
        return stop(w, VR_DAMAGED);
    }
    char *room = make_room(w, (size_t)node->size);
    if (room != NULL) {
        memcpy(room, target, (size_t)node->size);
    }
    return room != NULL;
}

static bool leave_virtual(struct walk *w) {
    const struct vr_query *q = w->query;
    struct vr_dentry own;
    if (w->place->inode == VR_ROOT_VIRTUAL) {
        go_to_root(w);
        return true;
    }
    if (w->place->node.alias == 0) {
        return fail(w, ENOENT);
    }
    if (!vr_read_dentry(q->hot, w->place->node.alias, &own) || !go_to_inode(w, own.dir)) {
        return stop(w, VR_DAMAGED);
    }
    if (!(w->place->node.flags & VR_BINDING_PARENT)) {
        return true;
    }
    uint32_t root;
    size_t skip = q->view->root_length;
    if (!go_to_workspace(w)) {
        return false;
    }
    const char *path = vr_inode_path(q->hot, own.dir, q->plain + skip, q->size - skip, &root);
    return path != NULL ? append(w, path, strlen(path)) : stop(w, VR_TOO_LONG);
}

static bool step_virtual(struct walk *w, const char *name, size_t length) {
    struct vr_place *p = w->place;
    if (!S_ISDIR(p->node.mode)) {
        p->slash = false; // tells this case from a slash after the last name
        return fail(w, ENOTDIR);
    }
    if (!vr_permits(w->query->creds, p->node.mode, p->node.uid, p->node.gid, X_OK)) {
        return fail(w, EACCES);
    }
    p->dir = 0;
    if (IS(name, length, ".")) {
        return true;
    }
    if (IS(name, length, "..")) {
        return leave_virtual(w);
    }
    if (length > NAME_MAX) {
        return fail(w, ENAMETOOLONG);
    }
    if (IS(name, length, ".vrift") || p->node.links == 0) {
        return fail(w, ENOENT);
    }
    if (p->node.flags & VR_UNLOADED) {
        return stop(w, VR_UNREAD);
    }
    uint32_t slot;
    struct vr_dentry found;
    bool was_link;
    p->dir = p->inode;
    if (!vr_find_name(w->query->hot, p->dir, name, length, &slot, &found)) {
        return stop(w, VR_DAMAGED);
    }
    if (slot == 0) {
        p->inode = 0;
        return only_slashes(w->rest) ? stop(w, VR_VIRTUAL) : fail(w, ENOENT);
    }
    return enter(w, found.inode, &was_link) && (!was_link || go_to_inode(w, p->dir));
}

// Follows a real path through the binding parents. It sets *inode to the binding parent or binding
// at that path (and *rest is empty), to a binding above it, or to 0.
static enum vr_kind mirror(const struct vr_view *view, const struct vr_hot *hot, const char **rest,
                           uint32_t *dir, uint32_t *inode, struct vr_inode *node) {
    *inode = *dir = 0;
    if (hot == NULL || (*rest = vr_below(*rest, view->root, view->root_length)) == NULL) {
        return VR_PLAIN;
    }
    for (*inode = VR_ROOT_BOUND;;) {
        const char *name;
        uint32_t slot;
        struct vr_dentry found;
        if (!vr_read_inode(hot, *inode, node)) {
            return VR_DAMAGED;
        }
        if (!(node->flags & VR_BINDING_PARENT)) {
            return VR_VIRTUAL;
        }
        if (node->flags & VR_UNLOADED) {
            return VR_UNREAD;
        }
        size_t length = next_name(rest, &name);
        if (length == 0 || node->first_child == 0) {
            *inode = node->first_child != 0 ? *inode : 0;
            return VR_PLAIN;
        }
        if (!vr_find_name(hot, *inode, name, length, &slot, &found)) {
            return VR_DAMAGED;
        }
        *dir = *inode;
        if ((*inode = slot != 0 ? found.inode : 0) == 0) {
            return VR_PLAIN;
        }
    }
}

enum vr_kind vr_find_binding_parent(const struct vr_view *view, const struct vr_hot *hot,
                                    const char *path, uint32_t *parent) {
    uint32_t dir;
    struct vr_inode node;
    enum vr_kind kind = mirror(view, hot, &path, &dir, parent, &node);
    *parent = kind == VR_VIRTUAL ? 0 : *parent;
    return kind == VR_VIRTUAL ? VR_PLAIN : kind;
}

// Sets *inode to the binding at the walk's plain path, or to 0. With `above`, a binding at one of
// the path's parents counts too.
static bool find_binding(struct walk *w, bool above, uint32_t *inode) {
    const char *rest = w->query->plain;
    struct vr_inode node;
    enum vr_kind kind = mirror(w->query->view, w->query->hot, &rest, &w->place->dir, inode, &node);
    if (kind == VR_UNREAD || kind == VR_DAMAGED) {
        w->place->inode = *inode;
        return stop(w, kind);
    }
    w->place->mirror = kind == VR_PLAIN ? *inode : 0;
    *inode = kind == VR_VIRTUAL && (above || *rest == '\0') ? *inode : 0;
    return true;
}

static bool end_plain(struct walk *w) {
    uint32_t hidden;
    if (!find_binding(w, false, &hidden)) {
        return false;
    }
    w->place->mirror = hidden != 0 ? hidden : w->place->mirror;
    return (w->length > 0 || append(w, "/", 1)) && stop(w, VR_PLAIN);
}

static bool follow_plain(struct walk *w, size_t parent_length) {
    const struct vr_query *q = w->query;
    if (strncmp(q->plain, "/proc/", 6) == 0 && q->plain[6] >= '0' && q->plain[6] <= '9') {
        w->place->rest = w->rest;
        return stop(w, VR_MAGIC);
    }
    // The target is read into the free end of the plain buffer.
    char *spare = q->plain + w->length + 1;
    const char *target = spare;
    size_t space = q->size - w->length - 1;
    long length;
    if (q->self != NULL &&
        (!strcmp(q->plain, "/proc/self") || !strcmp(q->plain, "/proc/thread-self"))) {
        length = (long)strlen(target = q->self);
    } else if ((length = vr_sys(SYS_readlinkat, AT_FDCWD, q->plain, spare, space)) <= 0) {
        return append(w, w->rest, strlen(w->rest)) && stop(w, VR_PLAIN);
    } else if ((size_t)length == space) {
        return stop(w, VR_TOO_LONG);
    }
    char *room = make_room(w, (size_t)length);
    if (room != NULL) {
        memcpy(room, target, (size_t)length);
        cut(w, parent_length);
    }
    return room != NULL;
}

static bool leave_plain(struct walk *w) {
    // The kernel may never see this step, so ask it now whether the directory may be searched.
    if (w->query->creds->uid != 0 &&
        vr_sys(SYS_faccessat, AT_FDCWD, w->query->plain, X_OK) == -EACCES) {
        return fail(w, EACCES);
    }
    if (w->place->aliased && w->length == w->query->view->root_length) {
        w->place->rewritten = true;
        go_to_root(w);
    } else if (w->length > 0) {
        cut(w, (size_t)(strrchr(w->query->plain, '/') - w->query->plain));
        w->may_skip = true;
    }
    return true;
}

static bool step_plain(struct walk *w, const char *name, size_t length) {
    const struct vr_query *q = w->query;
    size_t parent_length = w->length;
    if (IS(name, length, ".")) {
        return true;
    }
    if (IS(name, length, "..")) {
        return leave_plain(w);
    }
    if (w->length == 0 && IS(name, length, VR_VIRTUAL_NAME)) {
        w->place->last = VR_LAST_ROOT;
        return go_to_inode(w, VR_ROOT_VIRTUAL);
    }
    if (w->length == 0 && q->view->stable && IS(name, length, VR_STABLE_NAME)) {
        return go_to_workspace(w);
    }
    if (!append_name(w, name, length)) {
        return false;
    }
    struct stat st = {0};
    long result = vr_sys(SYS_newfstatat, AT_FDCWD, q->plain, &st, AT_SYMLINK_NOFOLLOW);
    uint32_t binding = 0;
    if (result == -ENOENT && !find_binding(w, false, &binding)) {
        return false;
    }
    if (binding != 0) {
        bool was_link;
        if (!enter(w, binding, &was_link)) {
            return false;
        }
        if (was_link) {
            w->place->inode = 0;
            cut(w, parent_length);
        }
        return true;
    }
    if (result == 0 && S_ISLNK(st.st_mode) && follows(w)) {
        return follow_plain(w, parent_length);
    }
    if ((result == 0 && S_ISDIR(st.st_mode)) || only_slashes(w->rest)) {
        return true;
    }
    // The path leads nowhere. It stays plain, so that the kernel gives the error.
    w->place->mirror = 0;
    w->place->last = VR_LAST_NAME;
    return append(w, w->rest, strlen(w->rest)) && stop(w, VR_PLAIN);
}

// Passes over several plain components at once. Most plain paths hold no symlink, and the kernel
// can confirm that for all components up to the next ".." in one call.
static bool skip_plain(struct walk *w) {
    const struct vr_query *q = w->query;
    size_t start = w->length, length;
    const char *rest = w->rest, *taken = rest, *name;
    int names = 0;
    w->may_skip = false;
    while ((length = next_name(&rest, &name)) > 0 && !IS(name, length, "..")) {
        if (IS(name, length, ".")) {
            if (only_slashes(rest)) {
                break;
            }
        } else if (w->length == 0 && length >= 5 && memcmp(name, VR_VIRTUAL_NAME, 5) == 0) {
            return true;
        } else if (!append_name(w, name, length)) {
            return false;
        }
        taken = rest;
        names++;
    }
    uint32_t binding = 0;
    if (names > 1 && !find_binding(w, true, &binding)) {
        return false;
    }
    if (binding != 0 && start < q->view->root_length) {
        // The workspace's own path is known to hold no symlink.
        const char *below = vr_below(w->rest, q->view->root + start, q->view->root_length - start);
        if (below != NULL) {
            start = q->view->root_length;
            w->rest = below;
        }
    }
    bool whole = only_slashes(taken);
    long fd = -ELOOP;
    if (names > 1 && binding == 0) {
        bool keep_link = whole && (q->follow == VR_NEVER || (q->follow == VR_NOFOLLOW && !*taken));
        struct open_how how = {
            .flags = O_PATH | O_CLOEXEC | (keep_link ? O_NOFOLLOW : 0) | (whole ? 0 : O_DIRECTORY),
            .resolve = RESOLVE_NO_SYMLINKS,
        };
        fd = vr_sys(SYS_openat2, AT_FDCWD, q->plain, &how, sizeof how);
    }
    if (fd >= 0) {
        vr_sys(SYS_close, fd);
    } else if (fd != -ENOENT || !whole) {
        cut(w, start);
        return true;
    }
    w->rest = taken;
    w->place->last = VR_LAST_NAME;
    w->place->slash = *taken == '/';
    return true;
}

static bool step(struct walk *w) {
    struct vr_place *p = w->place;
    if (p->inode == 0 && w->may_skip && !skip_plain(w)) {
        return false;
    }
    const char *name;
    size_t length = next_name(&w->rest, &name);
    if (length == 0) {
        if (p->inode == 0) {
            return end_plain(w);
        }
        bool wrong = p->slash && !S_ISDIR(p->node.mode) && w->query->follow != VR_NEVER;
        return wrong ? fail(w, ENOTDIR) : stop(w, VR_VIRTUAL);
    }
    int symlinks = w->symlinks;
    bool dot = IS(name, length, "."), dotdot = IS(name, length, "..");
    p->name = name;
    p->name_length = (uint32_t)length;
    p->slash = *w->rest == '/';
    p->last = VR_LAST_NAME;
    if (!(p->inode != 0 ? step_virtual(w, name, length) : step_plain(w, name, length))) {
        return false;
    }
    if (dot || dotdot) {
        p->last = dot ? VR_LAST_DOT : VR_LAST_DOTDOT;
    }
    if (w->symlinks != symlinks && *w->rest == '/') {
        go_to_root(w);
    }
    return true;
}

void vr_resolve(const struct vr_query *query, struct vr_place *place) {
    const struct vr_view *view = query->view;
    struct walk w = {.query = query, .place = place, .rest = query->path, .may_skip = true};
    memset(place, 0, offsetof(struct vr_place, node));
    if (*query->path == '/') {
        go_to_root(&w);
        // The CAS is never virtual, wherever it is.
        const char *below = vr_below(query->path, view->cas, view->cas_length);
        if (below != NULL) {
            if (!append(&w, view->cas, view->cas_length)) {
                return;
            }
            w.rest = below;
        }
    } else if (query->start != 0) {
        if (!go_to_inode(&w, query->start)) {
            return;
        }
    } else {
        cut(&w, query->plain[1] == '\0' ? 0 : strlen(query->plain));
        place->aliased = view->stable && vr_below(query->plain, view->root, view->root_length);
    }
    while (step(&w)) {
    }
}
