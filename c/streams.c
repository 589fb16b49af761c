// Functions of libc that open files by calls of their own, which the shim
// cannot interpose.
#include "shim.h"

#include <stdio.h>
#include <stdlib.h>

// Returns the flags of an fopen mode, or -1 if it is more than fdopen can do.
static int flags_of(const char *mode) {
    int flags;
    switch (*mode) {
    case 'r':
        flags = O_RDONLY;
        break;
    case 'w':
        flags = O_WRONLY | O_CREAT | O_TRUNC;
        break;
    default:
        return -1;
    }
    while (*++mode != '\0') {
        if (*mode == '+') {
            flags = (flags & ~O_ACCMODE) | O_RDWR;
        } else if (*mode == 'e') {
            flags |= O_CLOEXEC;
        } else if (*mode == 'x') {
            flags |= O_EXCL;
        } else if (*mode != 'b' && *mode != 't') {
            return -1;
        }
    }
    return flags;
}

VR_EXPORT(FILE *, fopen, (const char *path, const char *mode)) {
    int flags = vr_mode() != VR_MODE_OFF ? flags_of(mode) : -1;
    FILE *stream;
    if (flags >= 0) {
        int fd = (int)vr_result(vr_open(AT_FDCWD, path, flags, 0666));
        stream = fd >= 0 ? fdopen(fd, mode) : NULL;
        if (stream == NULL && fd >= 0) {
            vr_close(fd);
        }
        return stream;
    }
    do {
        stream = VR_NEXT(fopen)(path, mode);
    } while (stream == NULL && errno == EINTR && !vr_may_wait(AT_FDCWD, path));
    return stream;
}
VR_ALIAS(fopen, fopen64);

enum { RANDOM_PART = 6 };

// Whether a signal interrupted the making of a temporary file while it waited for the supervisor.
// If so, the template is made fit for another try.
static bool interrupted(char *template, int suffix) {
    if (errno != EINTR) {
        return false;
    }
    memset(template + strlen(template) - suffix - RANDOM_PART, 'X', RANDOM_PART);
    return true;
}

VR_EXPORT(int, mkostemps, (char *template, int suffix, int flags)) {
    int fd;
    do {
        fd = VR_NEXT(mkostemps)(template, suffix, flags);
    } while (fd < 0 && interrupted(template, suffix));
    return fd;
}
VR_EXPORT(int, mkstemps, (char *template, int suffix)) {
    return vr_export_mkostemps(template, suffix, 0);
}
VR_EXPORT(int, mkostemp, (char *template, int flags)) {
    return vr_export_mkostemps(template, 0, flags);
}
VR_EXPORT(int, mkstemp, (char *template)) {
    return vr_export_mkostemps(template, 0, 0);
}
VR_ALIAS(mkostemps, mkostemps64);
VR_ALIAS(mkstemps, mkstemps64);
VR_ALIAS(mkostemp, mkostemp64);
VR_ALIAS(mkstemp, mkstemp64);

VR_EXPORT(char *, mkdtemp, (char *template)) {
    char *made;
    do {
        made = VR_NEXT(mkdtemp)(template);
    } while (made == NULL && interrupted(template, 0));
    return made;
}
