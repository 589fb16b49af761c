// realpath. libc's own would be trapped once for each component, and makes half
// of all the path calls of a compiler.
#include "shim.h"

#include <stdlib.h>

__attribute__((noinline)) static long resolve_plain(const char *path, char *out) {
    struct vr_target t;
    if (vr_locate(&t, AT_FDCWD, path, VR_FOLLOW) != VR_TO_KERNEL || t.place.kind != VR_PLAIN ||
        t.place.aliased || strncmp(t.plain, "/proc/", 6) == 0) {
        return -EAGAIN;
    }
    memcpy(out, t.plain, strlen(t.plain) + 1);
    return vr_sys(SYS_faccessat, AT_FDCWD, path, F_OK);
}

VR_EXPORT(char *, realpath, (const char *path, char *out)) {
    enum vr_mode mode = vr_mode();
    char *buffer = out != NULL || mode == VR_MODE_OFF ? out : malloc(PATH_MAX);
    long result = -ENOSYS;
    if (mode != VR_MODE_OFF && buffer != NULL) {
        result = mode == VR_MODE_FAST ? resolve_plain(path, buffer) : -EAGAIN;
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
    // libc has its own errors, and leaves the part that exists in the caller's buffer.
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
