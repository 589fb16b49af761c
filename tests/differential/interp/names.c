// Operations that make, move, remove and resolve names.
#include "interp.h"

static long open_path(int dir, const char *path, int flags, mode_t mode) {
    return EITHER(dir, CALL(open, path, flags, mode), CALL(openat, at(dir), path, flags, mode));
}

// open SLOT DIR PATH FLAGS MODE
static long op_open(const struct arg *a) {
    long fd = open_path(a[1].fd, a[2].text, (int)a[3].number, (mode_t)a[4].number);
    return fd < 0 ? fd : keep(a[0].number, fd);
}

// openat2 DIR PATH FLAGS MODE SIZE. The structure has a byte that is not 0 at offset 40.
static long op_openat2(const struct arg *a) {
    long how[1024] = {a[2].number, a[3].number, [5] = 1};
    long fd = KERNEL(SYS_openat2, at(a[0].fd), a[1].text, how, a[4].number, 0, 0, 0);
    return fd < 0 ? fd : release(fd, 0);
}

// put DIR PATH FLAGS MODE SIZE: a whole file, which is a script if it is long enough.
static long op_put(const struct arg *a) {
    static char data[1 << 17] = "#!/bin/sh\nexit 7\n";
    long fd = open_path(a[0].fd, a[1].text, (int)a[2].number, (mode_t)a[3].number);
    return fd < 0 ? fd : release(fd, CALL(write, (int)fd, data, (size_t)a[4].number));
}

// get DIR PATH
static long op_get(const struct arg *a) {
    if (VIA_LIBC && a[0].fd == NO_DIR) {
        FILE *file = fopen(a[1].text, "r");
        if (!file)
            return -1;
        long result = print_contents(fileno(file));
        return fclose(file) ? -1 : result;
    }
    long fd = open_path(a[0].fd, a[1].text, O_RDONLY, 0);
    return fd < 0 ? fd : release(fd, print_contents((int)fd));
}

// mkdir DIR PATH MODE
static long op_mkdir(const struct arg *a) {
    mode_t mode = (mode_t)a[2].number;
    return EITHER(a[0].fd, CALL(mkdir, a[1].text, mode),
                  CALL(mkdirat, at(a[0].fd), a[1].text, mode));
}

// mknod DIR PATH MODE
static long op_mknod(const struct arg *a) {
    mode_t mode = (mode_t)a[2].number;
    return EITHER(a[0].fd, CALL(mknod, a[1].text, mode, 0),
                  CALL(mknodat, at(a[0].fd), a[1].text, mode, 0));
}

// unlink DIR PATH
static long op_unlink(const struct arg *a) {
    return EITHER(a[0].fd, CALL(unlink, a[1].text), CALL(unlinkat, at(a[0].fd), a[1].text, 0));
}

// rmdir DIR PATH
static long op_rmdir(const struct arg *a) {
    return EITHER(a[0].fd, CALL(rmdir, a[1].text),
                  CALL(unlinkat, at(a[0].fd), a[1].text, AT_REMOVEDIR));
}

// rename DIR PATH DIR PATH FLAGS
static long op_rename(const struct arg *a) {
    unsigned flags = (unsigned)a[4].number;
    if (flags)
        return CALL(renameat2, at(a[0].fd), a[1].text, at(a[2].fd), a[3].text, flags);
    if (a[0].fd == NO_DIR && a[2].fd == NO_DIR)
        return EITHER(NO_DIR, CALL(rename, a[1].text, a[3].text),
                      CALL(renameat, AT_FDCWD, a[1].text, AT_FDCWD, a[3].text));
    return CALL(renameat, at(a[0].fd), a[1].text, at(a[2].fd), a[3].text);
}

// link DIR PATH DIR PATH FLAGS
static long op_link(const struct arg *a) {
    int flags = (int)a[4].number;
    return EITHER(a[2].fd == NO_DIR && !flags ? a[0].fd : 0, CALL(link, a[1].text, a[3].text),
                  CALL(linkat, at(a[0].fd), a[1].text, at(a[2].fd), a[3].text, flags));
}

static const char *proc_path(int fd) {
    static char path[32];
    (void)snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    return path;
}

// flink SLOT DIR PATH: gives an open file a name, as users of O_TMPFILE do.
static long op_flink(const struct arg *a) {
    return CALL(linkat, AT_FDCWD, proc_path(a[0].fd), at(a[1].fd), a[2].text, AT_SYMLINK_FOLLOW);
}

// reopen SLOT SLOT FLAGS
static long op_reopen(const struct arg *a) {
    long fd = open_path(NO_DIR, proc_path(a[1].fd), (int)a[2].number, 0);
    return fd < 0 ? fd : keep(a[0].number, fd);
}

// symlink TARGET DIR PATH
static long op_symlink(const struct arg *a) {
    return EITHER(a[1].fd, CALL(symlink, a[0].text, a[2].text),
                  CALL(symlinkat, a[0].text, at(a[1].fd), a[2].text));
}

// readlink DIR PATH SIZE. A cut target may hold part of a root's name, so only its length counts.
static long op_readlink(const struct arg *a) {
    char target[PATH_MAX];
    size_t size = (size_t)a[2].number;
    long n = EITHER(a[0].fd, CALL(readlink, a[1].text, target, size),
                    CALL(readlinkat, at(a[0].fd), a[1].text, target, size));
    if (n >= 0 && (size_t)n < size)
        print_text("target", target, (size_t)n);
    return n;
}

// fdpath SLOT
static long op_fdpath(const struct arg *a) {
    char target[PATH_MAX];
    long n = CALL(readlinkat, AT_FDCWD, proc_path(a[0].fd), target, sizeof target);
    if (n >= 0)
        print_text("path", target, (size_t)n);
    return n < 0 ? n : 0;
}

// realpath PATH
static long op_realpath(const struct arg *a) {
    char resolved[PATH_MAX];
    if (!realpath(a[0].text, resolved))
        return -1;
    print_text("path", resolved, strlen(resolved));
    return 0;
}

const struct operation name_operations[] = {
    {"open", op_open},
    {"put", op_put},
    {"get", op_get},
    {"mkdir", op_mkdir},
    {"mknod", op_mknod},
    {"unlink", op_unlink},
    {"rmdir", op_rmdir},
    {"rename", op_rename},
    {"link", op_link},
    {"flink", op_flink},
    {"reopen", op_reopen},
    {"symlink", op_symlink},
    {"readlink", op_readlink},
    {"fdpath", op_fdpath},
    {"realpath", op_realpath},
    {"openat2", op_openat2},
    {0},
};
