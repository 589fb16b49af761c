// tamper PART FILE: changes FILE in one of the ways that must not reach a file with the same bytes.
#include "probe.h"

#include <sys/file.h>
#include <sys/mman.h>
#include <sys/xattr.h>

static void by_append(const char *path) {
    CHECK(write(open(path, O_WRONLY | O_APPEND), "!", 1) == 1);
}

static void by_truncate(const char *path) {
    CHECK(truncate(path, 2) == 0);
}

static void by_read_only_truncate(const char *path) {
    CHECK(open(path, O_RDONLY | O_TRUNC) >= 0);
}

static void by_mapping(const char *path) {
    int fd = open(path, O_RDONLY);
    char *bytes = mmap(NULL, 1, PROT_READ, MAP_SHARED, fd, 0);
    CHECK(bytes != MAP_FAILED && mprotect(bytes, 1, PROT_READ | PROT_WRITE) < 0);
    fd = open(path, O_RDWR);
    CHECK(ftruncate(fd, 6) == 0);
    bytes = mmap(NULL, 1, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    CHECK(bytes != MAP_FAILED);
    *bytes = '!';
}

// A read-only descriptor is enough to change everything but the bytes.
static void by_descriptor(const char *path) {
    struct stat st;
    int fd = open(path, O_RDONLY);
    CHECK(fchmod(fd, 0777) == 0 && futimens(fd, (struct timespec[]){{5, 0}, {5, 0}}) == 0);
    CHECK(fchown(fd, geteuid() ? geteuid() : 1, -1) == 0);
    CHECK(stat(path, &st) == 0 && (st.st_mode & 07777) == 0777 && st.st_mtime == 5);
    CHECK(fsetxattr(fd, "user.mark", "!", 1, 0) == 0 || errno == ENOTSUP);
}

static void by_proc(const char *path) {
    char link[32], other[PATH_MAX];
    (void)snprintf(link, sizeof link, "/proc/self/fd/%d", open(path, O_RDONLY));
    (void)snprintf(other, sizeof other, "%s.link", path);
    CHECK(chmod(link, 0666) == 0);
    CHECK(linkat(AT_FDCWD, link, AT_FDCWD, other, AT_SYMLINK_FOLLOW) == 0);
    by_append(link);
    by_append(other);
    by_truncate(link);
}

// Takes both kinds of lock, says so, and holds them until standard input ends.
static void by_locking(const char *path) {
    CHECK(flock(open(path, O_RDONLY), LOCK_EX | LOCK_NB) == 0);
    CHECK(fcntl(open(path, O_RDONLY), F_SETLK, &(struct flock){.l_type = F_RDLCK}) == 0);
    CHECK(puts("locked") >= 0 && fflush(stdout) == 0);
    while (getchar() != EOF) {
    }
}

int main(int argc, char **argv) {
    static const struct part parts[] = {
        {"append", by_append},
        {"truncate", by_truncate},
        {"empty", by_read_only_truncate},
        {"map", by_mapping},
        {"descriptor", by_descriptor},
        {"proc", by_proc},
        {"lock", by_locking},
        {0},
    };
    return run_part(parts, argc, argv);
}
