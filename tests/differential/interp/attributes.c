// Operations that read and change what is known about a file.
#include "interp.h"

#include <sys/statfs.h>
#include <sys/sysmacros.h>
#include <sys/xattr.h>

void print_stat(const struct stat *st) {
    printf(" mode=%o links=%lu owner=%u:%u", st->st_mode, (unsigned long)st->st_nlink, st->st_uid,
           st->st_gid);
    if (!S_ISDIR(st->st_mode))
        printf(" size=%ld", st->st_size);
    if (st->st_size >= 65536 && st->st_blocks * 512 < st->st_size / 2)
        printf(" sparse");
    printf(" id=%lu:%lu mtime=%ld.%09ld ctime=%ld.%09ld", st->st_dev, st->st_ino,
           st->st_mtim.tv_sec, st->st_mtim.tv_nsec, st->st_ctim.tv_sec, st->st_ctim.tv_nsec);
}

static long report(long result, const struct stat *st) {
    if (result == 0)
        print_stat(st);
    return result;
}

// stat DIR PATH FLAGS
static long op_stat(const struct arg *a) {
    struct stat st = {0};
    int flags = (int)a[2].number;
    return report(EITHER(flags & AT_EMPTY_PATH ? 0 : a[0].fd,
                         flags ? CALL(lstat, a[1].text, &st) : CALL(stat, a[1].text, &st),
                         CALL(fstatat, at(a[0].fd), a[1].text, &st, flags)),
                  &st);
}

// statx DIR PATH FLAGS [MASK]
static long op_statx(const struct arg *a) {
    struct statx x = {0};
    long result = CALL(statx, at(a[0].fd), a[1].text, (int)a[2].number,
                       STATX_BASIC_STATS | (unsigned)a[3].number, &x);
    struct stat st = {.st_mode = x.stx_mode,
                      .st_nlink = x.stx_nlink,
                      .st_uid = x.stx_uid,
                      .st_gid = x.stx_gid,
                      .st_size = (off_t)x.stx_size,
                      .st_blocks = (blkcnt_t)x.stx_blocks,
                      .st_dev = makedev(x.stx_dev_major, x.stx_dev_minor),
                      .st_ino = x.stx_ino,
                      .st_mtim = {x.stx_mtime.tv_sec, x.stx_mtime.tv_nsec},
                      .st_ctim = {x.stx_ctime.tv_sec, x.stx_ctime.tv_nsec}};
    return report(result, &st);
}

// unwritable DIR PATH CALL: the call's result has nowhere to go.
static long op_unwritable(const struct arg *a) {
    void *out = forbidden();
    if (strcmp(a[2].text, "stat") == 0)
        return CALL(fstatat, at(a[0].fd), a[1].text, out, 0);
    if (strcmp(a[2].text, "statx") == 0)
        return CALL(statx, at(a[0].fd), a[1].text, 0, STATX_BASIC_STATS, out);
    return CALL(readlinkat, at(a[0].fd), a[1].text, out, 64);
}

// fstat SLOT
static long op_fstat(const struct arg *a) {
    struct stat st = {0};
    return report(CALL(fstat, a[0].fd, &st), &st);
}

// statfs PATH
static long op_statfs(const struct arg *a) {
    struct statfs fs = {0};
    long result = CALL(statfs, a[0].text, &fs);
    if (result == 0)
        printf(" namelen=%ld", (long)fs.f_namelen);
    return result;
}

#define SYS_faccessat_with_flags SYS_faccessat2
#define faccessat_with_flags faccessat

// access DIR PATH MODE FLAGS
static long op_access(const struct arg *a) {
    int mode = (int)a[2].number, flags = (int)a[3].number;
    if (flags)
        return CALL(faccessat_with_flags, at(a[0].fd), a[1].text, mode, flags);
    return EITHER(a[0].fd, CALL(access, a[1].text, mode),
                  CALL(faccessat, at(a[0].fd), a[1].text, mode, 0));
}

// chmod DIR PATH MODE
static long op_chmod(const struct arg *a) {
    mode_t mode = (mode_t)a[2].number;
    return EITHER(a[0].fd, CALL(chmod, a[1].text, mode),
                  CALL(fchmodat, at(a[0].fd), a[1].text, mode, 0));
}

// lchmod DIR PATH MODE, which libc builds from O_PATH and /proc.
static long op_lchmod(const struct arg *a) {
    return fchmodat(at(a[0].fd), a[1].text, (mode_t)a[2].number, AT_SYMLINK_NOFOLLOW);
}

// fchmod SLOT MODE
static long op_fchmod(const struct arg *a) {
    return CALL(fchmod, a[0].fd, (mode_t)a[1].number);
}

// chown DIR PATH UID GID FLAGS
static long op_chown(const struct arg *a) {
    uid_t uid = (uid_t)a[2].number;
    gid_t gid = (gid_t)a[3].number;
    int flags = (int)a[4].number;
    return EITHER(a[0].fd,
                  flags ? CALL(lchown, a[1].text, uid, gid) : CALL(chown, a[1].text, uid, gid),
                  CALL(fchownat, at(a[0].fd), a[1].text, uid, gid, flags));
}

// fchown SLOT UID GID
static long op_fchown(const struct arg *a) {
    return CALL(fchown, a[0].fd, (uid_t)a[1].number, (gid_t)a[2].number);
}

// utimens DIR PATH SECONDS NANOSECONDS FLAGS
static long op_utimens(const struct arg *a) {
    struct timespec times[2] = {{a[2].number, a[3].number}, {a[2].number, a[3].number}};
    return CALL(utimensat, at(a[0].fd), a[1].text, times, (int)a[4].number);
}

// futimens SLOT SECONDS NANOSECONDS
static long op_futimens(const struct arg *a) {
    struct timespec times[2] = {{a[1].number, a[2].number}, {a[1].number, a[2].number}};
    return VIA_LIBC ? futimens(a[0].fd, times)
                    : KERNEL(SYS_utimensat, a[0].fd, 0, times, 0, 0, 0, 0);
}

// truncate PATH SIZE
static long op_truncate(const struct arg *a) {
    return CALL(truncate, a[0].text, a[1].number);
}

// setxattr PATH NAME VALUE FLAGS
static long op_setxattr(const struct arg *a) {
    return CALL(setxattr, a[0].text, a[1].text, a[2].text, strlen(a[2].text), (int)a[3].number);
}

// fsetxattr SLOT NAME VALUE FLAGS
static long op_fsetxattr(const struct arg *a) {
    return CALL(fsetxattr, a[0].fd, a[1].text, a[2].text, strlen(a[2].text), (int)a[3].number);
}

static long print_value(const char *value, long length) {
    if (length >= 0)
        print_text("value", value, (size_t)length);
    return length;
}

// getxattr PATH NAME FLAGS
static long op_getxattr(const struct arg *a) {
    char value[64];
    return print_value(value, a[2].number
                                  ? CALL(lgetxattr, a[0].text, a[1].text, value, sizeof value)
                                  : CALL(getxattr, a[0].text, a[1].text, value, sizeof value));
}

// fgetxattr SLOT NAME
static long op_fgetxattr(const struct arg *a) {
    char value[64];
    return print_value(value, CALL(fgetxattr, a[0].fd, a[1].text, value, sizeof value));
}

static int by_text(const void *a, const void *b) {
    return strcmp(*(char *const *)a, *(char *const *)b);
}

long print_xattr_names(char *names, long length) {
    char *sorted[16];
    size_t count = 0;
    for (long i = 0; i < length && count < 16; i += (long)strlen(names + i) + 1)
        sorted[count++] = names + i;
    int saved = errno;
    qsort(sorted, count, sizeof sorted[0], by_text);
    for (size_t i = 0; i < count; i++)
        print_text("xattr", sorted[i], strlen(sorted[i]));
    errno = saved;
    return length;
}

// listxattr PATH FLAGS
static long op_listxattr(const struct arg *a) {
    char names[256] = "";
    return print_xattr_names(names, a[1].number ? CALL(llistxattr, a[0].text, names, sizeof names)
                                                : CALL(listxattr, a[0].text, names, sizeof names));
}

// removexattr PATH NAME
static long op_removexattr(const struct arg *a) {
    return CALL(removexattr, a[0].text, a[1].text);
}

const struct operation attribute_operations[] = {
    {"stat", op_stat},
    {"statx", op_statx},
    {"unwritable", op_unwritable},
    {"fstat", op_fstat},
    {"statfs", op_statfs},
    {"access", op_access},
    {"chmod", op_chmod},
    {"lchmod", op_lchmod},
    {"fchmod", op_fchmod},
    {"chown", op_chown},
    {"fchown", op_fchown},
    {"utimens", op_utimens},
    {"futimens", op_futimens},
    {"truncate", op_truncate},
    {"setxattr", op_setxattr},
    {"fsetxattr", op_fsetxattr},
    {"getxattr", op_getxattr},
    {"fgetxattr", op_fgetxattr},
    {"listxattr", op_listxattr},
    {"removexattr", op_removexattr},
    {0},
};
