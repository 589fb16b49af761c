// realpath. libc's own would be trapped once for each component, and makes half
// of all the path calls of a compiler.
#include "shim.h"

#include <stdlib.h>

// Writes the path of a place in the tree.
static long name_virtual(struct vr_target *t, char *out) {
    const struct vr_place *p = &t->place;
    if (p->kind == VR_FAILED || p->inode == 0) {
        return p->kind == VR_FAILED ? -p->error : -ENOENT;
    }
    bool named = p->last == VR_LAST_NAME; // an inode may have other names
    out = vr_name_inode(t->hot, named ? p->dir : p->inode, out, VR_BUFFER);
    if (out == NULL || !vr_hot_unchanged(t->hot, t->sequence)) {
        return -EAGAIN;
    }
    if (named) {
        *out++ = '/';
        *(char *)mempcpy(out, p->name, p->name_length) = '\0';
    }
    return 0;
}

// Resolves a path without a trap. Returns -EAGAIN if only the supervisor can.
__attribute__((noinline)) static long resolve_alone(const char *path, char *out) {
    if (path == out) {
        return -EAGAIN; // glibc allows that
    }
    struct vr_target t;
    enum vr_route route = vr_locate(&t, AT_FDCWD, path, VR_FOLLOW);
    if (route == VR_TO_TREE) {
        return name_virtual(&t, out);
    }
    if (route == VR_TO_NET || t.place.kind != VR_PLAIN || strncmp(t.plain, "/proc/", 6) == 0 ||
        (route == VR_TO_REAL && (t.place.slash || t.place.last != VR_LAST_NAME))) {
        return -EAGAIN;
    }
    memcpy(out, t.plain, strlen(t.plain) + 1);
    if (t.place.aliased) {
        vr_name_plain(out, PATH_MAX);
    }
    return vr_sys(SYS_faccessat, AT_FDCWD, route == VR_TO_REAL ? t.plain : path, F_OK);
}

__attribute__((noinline)) static long resolve_recorded(const char *path, char *out) {
    static const struct stat exists = {.st_mode = S_IFMT};
    struct vr_sight s;
    if (!vr_begin_sight(&s, VR_LOOK_READLINK, AT_FDCWD, path, true)) {
        return -EAGAIN;
    }
    long result = resolve_alone(s.given, out);
    if (result == 0) {
        s.canonical = out;
    }
    bool noted = (result == 0 || result == -ENOENT) && vr_note_sight(&s, result ? NULL : &exists);
    if (noted && result == 0 && s.given != path) {
        vr_to_fixed(out, out, PATH_MAX);
    }
    return noted ? result : -EAGAIN;
}

VR_EXPORT(char *, realpath, (const char *path, char *out)) {
    enum vr_mode mode = vr_mode();
    char *buffer = out != NULL || mode == VR_MODE_OFF ? out : malloc(PATH_MAX);
    long result = -ENOSYS;
    if (mode != VR_MODE_OFF && buffer != NULL) {
        result =
            mode == VR_MODE_FAST ? resolve_alone(path, buffer) : resolve_recorded(path, buffer);
        result = result == -EAGAIN ? vr_ask(VR_ASK_REALPATH, (long)path, (long)buffer) : result;
    }
    char *answer = result == 0 && out == NULL ? strdup(buffer) : out;
    if (out == NULL) {
        free(buffer);
    }
    if (result == 0) {
        return answer;
    }
    // Compiler drivers try hundreds of missing paths, so spare them libc's walk.
    if (result == -ENOENT && (out == NULL || mode == VR_MODE_RECORDED)) {
        errno = ENOENT;
        return NULL;
    }
    // Leave a failure to libc, which has errors of its own, and puts the part of the path that
    // exists in the caller's buffer.
    do {
        answer = VR_NEXT(realpath)(path, out);
    } while (answer == NULL && errno == EINTR);
    return answer;
}

VR_EXPORT(char *, canonicalize_file_name, (const char *path)) {
    return vr_export_realpath(path, NULL);
}

VR_EXPORT(char *, __realpath_chk, (const char *path, char *out, size_t room)) {
    return room < PATH_MAX ? VR_NEXT(__realpath_chk)(path, out, room)
                           : vr_export_realpath(path, out);
}
