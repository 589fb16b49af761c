// The fixed names that a recorded command may be shown for its checkout and its
// build directory; see struct vr_disguise.
#include "shim.h"

#include <stdlib.h>

static bool swap_prefix(const char *path, const char *from, const char *to, char *out,
                        size_t size) {
    const char *rest = *from != '\0' ? vr_below(path, from, strlen(from)) : NULL;
    size_t front = strlen(to);
    if (rest == NULL || front + strlen(rest) >= size) {
        return false;
    }
    memmove(out + front, rest, strlen(rest) + 1);
    memcpy(out, to, front); // NOLINT(bugprone-not-null-terminated-result): the rest follows
    return true;
}

bool vr_to_true(const char *path, char *out, size_t size) {
    const struct vr_name *names = vr_self.disguise.names;
    return swap_prefix(path, names[0].fixed, names[0].real, out, size) ||
           swap_prefix(path, names[1].fixed, names[1].real, out, size);
}

bool vr_to_fixed(const char *path, char *out, size_t size) {
    const struct vr_name *names = vr_self.disguise.names;
    return swap_prefix(path, names[0].real, names[0].fixed, out, size) ||
           swap_prefix(path, names[1].real, names[1].fixed, out, size);
}

bool vr_may_have_twin(const char *path) {
    const struct vr_disguise *d = &vr_self.disguise;
    const char *extension = strrchr(path, '.');
    for (const char *twin = d->twins; extension != NULL && *twin; twin += strlen(twin) + 1) {
        for (int i = 0; i < 2 && strcmp(extension, twin) == 0; i++) {
            const char *dir = d->names[i].real;
            if (*dir != '\0' && vr_below(path, dir, strlen(dir)) != NULL) {
                return true;
            }
        }
    }
    return false;
}

bool vr_is_scratch(int dirfd, const char *path, char out[VR_BUFFER]) {
    const struct vr_pattern *patterns = vr_self.disguise.scratch;
    if (vr_mode() != VR_MODE_RECORDED || !patterns[0].prefix[0] || !vr_is_path(path) ||
        strstr(path, "..") != NULL) {
        return false;
    }
    if (!vr_to_true(path, out, VR_BUFFER)) {
        if (path[0] != '/' && (dirfd == AT_FDCWD || !vr_name_directory(dirfd, out))) {
            return false;
        }
        size_t front = path[0] == '/' ? 0 : strlen(out) + 1, size = strlen(path) + 1;
        if (front + size > VR_BUFFER) {
            return false;
        }
        out[front - (front > 0)] = '/';
        memcpy(out + front, path, size);
    }
    for (size_t i = 0, length = strlen(out); i < 2; i++) {
        size_t front = strlen(patterns[i].prefix), back = strlen(patterns[i].suffix);
        if (front > 0 && length >= front + back && memcmp(out, patterns[i].prefix, front) == 0 &&
            strcmp(out + length - back, patterns[i].suffix) == 0) {
            return true;
        }
    }
    return false;
}

typedef char *getcwd_function(char *buffer, size_t size);

VR_EXPORT_BARE(char *, getcwd, (char *buffer, size_t size)) {
    static void *next;
    enum vr_mode mode = vr_mode();
    if (mode == VR_MODE_FAST && !vr_self.view.stable && buffer != NULL &&
        vr_kernel_first(AT_FDCWD, ".") && vr_sys(SYS_getcwd, buffer, size) > 0 &&
        buffer[0] == '/') {
        return buffer;
    }
    char name[VR_BUFFER];
    if (mode == VR_MODE_RECORDED &&
        !vr_tell_of_plugin(__builtin_return_address(0), "getcwd", 0, 0) &&
        vr_self.disguise.directory && vr_name_cwd(name, sizeof name) != NULL &&
        vr_to_fixed(name, name, sizeof name)) {
        if (buffer == NULL) {
            return strdup(name);
        }
        errno = strlen(name) < size ? errno : ERANGE;
        return strlen(name) < size ? memcpy(buffer, name, strlen(name) + 1) : NULL;
    }
    char *result;
    do {
        result = ((getcwd_function *)vr_next(&next, "getcwd"))(buffer, size);
    } while (result == NULL && errno == EINTR);
    return result;
}
