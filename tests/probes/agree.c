// agree DIR: looks at DIR/file, which holds "hello\n" and is alone there, in every way that libc
// offers. All must agree; what they agree on is printed.
#include "probe.h"

#include <dirent.h>
#include <dlfcn.h>
#include <fts.h>
#include <ftw.h>
#include <glob.h>
#include <linux/openat2.h>
#include <spawn.h>
#include <sys/statvfs.h>
#include <sys/sysmacros.h>

static char *dir, path[PATH_MAX];
static struct stat want;

static int same(const struct stat *got) {
    return got->st_dev == want.st_dev && got->st_ino == want.st_ino &&
           got->st_mode == want.st_mode && got->st_nlink == want.st_nlink &&
           got->st_uid == want.st_uid && got->st_gid == want.st_gid &&
           got->st_size == want.st_size && got->st_blksize == want.st_blksize &&
           memcmp(&got->st_mtim, &want.st_mtim, sizeof want.st_mtim) == 0 &&
           memcmp(&got->st_ctim, &want.st_ctim, sizeof want.st_ctim) == 0;
}

static int same_x(const struct statx *x) {
    return makedev(x->stx_dev_major, x->stx_dev_minor) == want.st_dev &&
           x->stx_ino == want.st_ino && x->stx_mode == want.st_mode &&
           x->stx_nlink == want.st_nlink && (off_t)x->stx_size == want.st_size &&
           x->stx_mtime.tv_sec == want.st_mtim.tv_sec &&
           x->stx_mtime.tv_nsec == want.st_mtim.tv_nsec;
}

static struct stat st;
static struct statx stx;
#define SAME(call) (memset(&st, 0, sizeof st), CHECK((call) == 0 && same(&st)))
#define SAME_X(call) (memset(&stx, 0, sizeof stx), CHECK((call) == 0 && same_x(&stx)))

static void by_descriptor(int fd) {
    char link[32], text[PATH_MAX] = "";
    CHECK(fd >= 0);
    SAME(fstat(fd, &st));
    SAME(fstat64(fd, (struct stat64 *)&st));
    SAME(fstatat(fd, "", &st, AT_EMPTY_PATH));
    SAME(syscall(SYS_fstat, fd, &st));
    SAME_X(statx(fd, "", AT_EMPTY_PATH, STATX_BASIC_STATS, &stx));
    (void)snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    SAME(stat(link, &st));
    CHECK(readlink(link, text, sizeof text) > 0 && strcmp(text, path) == 0);
    (void)snprintf(link, sizeof link, "/dev/fd/%d", fd);
    SAME(stat(link, &st));
    CHECK(pread(fd, text, sizeof text, 0) == 6 && memcmp(text, "hello\n", 6) == 0);
}

static void by_name(int parent) {
    SAME(lstat(path, &st));
    SAME(stat64(path, (struct stat64 *)&st));
    SAME(lstat64(path, (struct stat64 *)&st));
    SAME(fstatat(parent, "file", &st, 0));
    SAME(fstatat64(parent, "./file", (struct stat64 *)&st, AT_SYMLINK_NOFOLLOW));
    SAME(syscall(SYS_newfstatat, AT_FDCWD, path, &st, 0));
    SAME_X(statx(parent, "file", 0, STATX_BASIC_STATS, &stx));
    SAME_X(syscall(SYS_statx, AT_FDCWD, path, 0, STATX_ALL, &stx));
#ifdef __x86_64__
    // What programs that were linked before glibc 2.33 call.
    int (*xstat)(int, const char *, struct stat *) = dlvsym(RTLD_DEFAULT, "__xstat", "GLIBC_2.2.5");
    CHECK(xstat);
    SAME(xstat(1, path, &st));
#endif
    char text[PATH_MAX];
    CHECK(realpath(path, text) && strcmp(text, path) == 0);
    char *canonical = canonicalize_file_name(path);
    CHECK(canonical && strcmp(canonical, path) == 0);
    free(canonical);
    CHECK(access(path, R_OK) == 0 && euidaccess(path, R_OK) == 0 && access(path, X_OK) < 0);
    struct statvfs fs;
    CHECK(statvfs(path, &fs) == 0 && fs.f_namemax == NAME_MAX);
    CHECK(pathconf(path, _PC_NAME_MAX) == NAME_MAX);
}

static void by_stream(void) {
    FILE *file = fopen(path, "re");
    CHECK(file && fcntl(fileno(file), F_GETFD) == FD_CLOEXEC);
    by_descriptor(fileno(file));
    CHECK(fclose(file) == 0);
    CHECK(freopen(path, "r", stdin));
    by_descriptor(0);
}

static int visits;
static int visit(const char *name, const struct stat *got, int type, struct FTW *where) {
    (void)where;
    visits += type == FTW_F && strcmp(name, path) == 0 && same(got);
    return 0;
}

static void by_listing(void) {
    struct dirent **names;
    CHECK(scandir(dir, &names, NULL, alphasort) == 3);
    CHECK(strcmp(names[2]->d_name, "file") == 0);
    CHECK(names[2]->d_ino == want.st_ino && names[2]->d_type == DT_REG);

    char pattern[PATH_MAX];
    glob_t found;
    (void)snprintf(pattern, sizeof pattern, "%s*/f*", dir);
    CHECK(glob(pattern, 0, NULL, &found) == 0 && strcmp(found.gl_pathv[0], path) == 0);

    CHECK(nftw(dir, visit, 4, FTW_PHYS) == 0 && visits == 1);
    CHECK(nftw(dir, visit, 4, FTW_CHDIR | FTW_DEPTH | FTW_MOUNT) == 0 && visits == 2);

    FTS *walk = fts_open((char *[]){dir, NULL}, FTS_PHYSICAL, NULL);
    CHECK(walk && fts_read(walk));
    const FTSENT *entry = fts_read(walk);
    CHECK(entry && entry->fts_info == FTS_F && same(entry->fts_statp) && fts_close(walk) == 0);

    DIR *stream = opendir(dir);
    CHECK(stream && readdir(stream));
    long mark = telldir(stream);
    const struct dirent *second = readdir(stream);
    CHECK(second);
    ino_t inode = second->d_ino;
    CHECK(readdir(stream) && !readdir(stream));
    seekdir(stream, mark);
    CHECK((second = readdir(stream)) && second->d_ino == inode);
    SAME(fstatat(dirfd(stream), "file", &st, 0));
    CHECK(closedir(stream) == 0);
}

// The child inherits the file as standard input, and looks at it that way.
static void by_spawning(const char *self) {
    posix_spawn_file_actions_t actions;
    pid_t child;
    CHECK(posix_spawn_file_actions_init(&actions) == 0);
    CHECK(posix_spawn_file_actions_addchdir_np(&actions, dir) == 0);
    CHECK(posix_spawn_file_actions_addopen(&actions, 0, "file", O_RDONLY, 0) == 0);
    CHECK(posix_spawnp(&child, self, &actions, NULL, (char *[]){"agree", dir, "-", NULL},
                       environ) == 0);
    await_success(child);
}

int main(int argc, char **argv) {
    CHECK(argc >= 2);
    dir = argv[1];
    (void)snprintf(path, sizeof path, "%s/file", dir);
    CHECK(stat(path, &want) == 0);
    if (argc == 3) {
        by_descriptor(0);
        SAME(stat("file", &st));
        return 0;
    }
    int parent = open(dir, O_RDONLY | O_DIRECTORY);
    by_name(parent);
    by_descriptor(open(path, O_RDONLY));
    by_descriptor(dup(openat(parent, "file", O_RDONLY)));
    struct open_how how = {.flags = O_RDONLY, .resolve = RESOLVE_BENEATH};
    int fd = (int)syscall(SYS_openat2, parent, "file", &how, sizeof how);
    if (fd >= 0 || errno != ENOSYS)
        by_descriptor(fd);
    by_stream();
    by_listing();
    by_spawning(argv[0]);
    printf("%lu:%lu %o %lu %ld %ld.%09ld %ld.%09ld\n", want.st_dev, want.st_ino, want.st_mode,
           (unsigned long)want.st_nlink, want.st_size, want.st_mtim.tv_sec, want.st_mtim.tv_nsec,
           want.st_ctim.tv_sec, want.st_ctim.tv_nsec);
    return 0;
}
