// The symbolic constants that a script may use.
#include "interp.h"

#include <sys/file.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/xattr.h>

#define C(name) \
    { #name, name }

// clang-format off
static const struct {
    const char *name;
    long value;
} constants[] = {
    C(O_RDONLY), C(O_WRONLY), C(O_RDWR), C(O_CREAT), C(O_EXCL), C(O_TRUNC), C(O_APPEND),
    C(O_NONBLOCK), C(O_DIRECTORY), C(O_NOFOLLOW), C(O_CLOEXEC), C(O_PATH), C(O_TMPFILE),
    C(O_NOATIME), C(RLIMIT_FSIZE), C(RLIMIT_NOFILE),
    C(AT_SYMLINK_NOFOLLOW), C(AT_SYMLINK_FOLLOW), C(AT_EMPTY_PATH), C(AT_REMOVEDIR), C(AT_EACCESS),
    C(F_OK), C(R_OK), C(W_OK), C(X_OK),
    C(RENAME_NOREPLACE), C(RENAME_EXCHANGE),
    C(S_IFREG), C(S_IFIFO), C(S_IFSOCK), C(S_IFDIR),
    C(UTIME_NOW), C(UTIME_OMIT),
    C(LOCK_SH), C(LOCK_EX), C(LOCK_UN),
    C(F_SETLK), C(F_OFD_SETLK), C(F_RDLCK), C(F_WRLCK), C(F_UNLCK),
    C(MAP_SHARED), C(MAP_PRIVATE), C(PROT_READ), C(PROT_WRITE),
    C(XATTR_CREATE), C(XATTR_REPLACE),
};
// clang-format on

bool constant(const char *name, size_t length, long *value) {
    for (size_t i = 0; i < sizeof constants / sizeof constants[0]; i++) {
        if (strncmp(constants[i].name, name, length) == 0 && !constants[i].name[length]) {
            *value = constants[i].value;
            return true;
        }
    }
    return false;
}
