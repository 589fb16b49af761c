// Operations that read directories. Entries are sorted, since their order is a tree's own.
#include "interp.h"

#include <dirent.h>
#include <stddef.h>
#include <sys/xattr.h>

enum { MAX_ENTRIES = 64 };

struct listing {
    size_t count;
    struct dirent64 entries[MAX_ENTRIES];
};

static void add(struct listing *l, const struct dirent64 *entry) {
    if (l->count < MAX_ENTRIES)
        memcpy(&l->entries[l->count++], entry,
               offsetof(struct dirent64, d_name) + strlen(entry->d_name) + 1);
}

static long read_stream(DIR *stream, struct listing *l) {
    if (!stream)
        return -1;
    rewinddir(stream);
    errno = 0;
    for (const struct dirent64 *entry; (entry = readdir64(stream)); errno = 0)
        add(l, entry);
    int error = errno;
    closedir(stream);
    errno = error;
    return error ? -1 : 0;
}

// read_records uses a buffer for only a few entries, so that a listing takes several calls.
static long read_records(int fd, struct listing *l) {
    _Alignas(struct dirent64) char buffer[sizeof(struct dirent64)] = {0};
    long n;
    CALL(lseek, fd, 0, SEEK_SET);
    while ((n = CALL(getdents64, fd, buffer, sizeof buffer)) > 0) {
        for (long i = 0; i < n;) {
            const struct dirent64 *entry = (const struct dirent64 *)(buffer + i);
            add(l, entry);
            i += entry->d_reclen;
        }
    }
    return n;
}

static long read_descriptor(int fd, struct listing *l) {
    if (!VIA_LIBC)
        return read_records(fd, l);
    int copy = dup(fd);
    DIR *stream = copy < 0 ? NULL : fdopendir(copy);
    return stream ? read_stream(stream, l) : release(copy, -1);
}

static int by_name(const void *a, const void *b) {
    return strcmp(((const struct dirent64 *)a)->d_name, ((const struct dirent64 *)b)->d_name);
}

static long print_listing(long result, struct listing *l) {
    if (result < 0)
        return result;
    qsort(l->entries, l->count, sizeof l->entries[0], by_name);
    for (size_t i = 0; i < l->count; i++) {
        print_text("name", l->entries[i].d_name, strlen(l->entries[i].d_name));
        printf(":%d", l->entries[i].d_type);
    }
    return (long)l->count;
}

// list DIR PATH
static long op_list(const struct arg *a) {
    struct listing l = {0};
    if (VIA_LIBC && a[0].fd == NO_DIR)
        return print_listing(read_stream(opendir(a[1].text), &l), &l);
    long fd = CALL(openat, at(a[0].fd), a[1].text, O_RDONLY | O_DIRECTORY, 0);
    return fd < 0 ? fd : release(fd, print_listing(read_descriptor((int)fd, &l), &l));
}

// flist SLOT
static long op_flist(const struct arg *a) {
    struct listing l = {0};
    return print_listing(read_records(a[0].fd, &l), &l);
}

static long dump_directory(int fd, int depth);

static long dump_entry(int dir, const struct dirent64 *entry, int depth) {
    struct stat st = {0};
    printf(" ; depth=%d", depth);
    print_text("name", entry->d_name, strlen(entry->d_name));
    if (CALL(fstatat, dir, entry->d_name, &st, AT_SYMLINK_NOFOLLOW))
        return -1;
    print_stat(&st);
    if (entry->d_ino != st.st_ino || entry->d_type != IFTODT(st.st_mode))
        printf(" listing-disagrees-with-stat");
    if (S_ISLNK(st.st_mode)) {
        char target[PATH_MAX];
        long n = CALL(readlinkat, dir, entry->d_name, target, sizeof target);
        if (n >= 0)
            print_text("target", target, (size_t)n);
        return n;
    }
    if (!S_ISREG(st.st_mode) && !S_ISDIR(st.st_mode))
        return 0;
    int fd = (int)CALL(openat, dir, entry->d_name, O_RDONLY | O_NOFOLLOW, 0);
    if (fd < 0)
        return -1;
    char names[256] = "";
    print_xattr_names(names, CALL(flistxattr, fd, names, sizeof names));
    return release(fd, S_ISDIR(st.st_mode) ? dump_directory(fd, depth + 1) : print_contents(fd));
}

static long dump_directory(int fd, int depth) {
    struct listing l = {0};
    if (read_descriptor(fd, &l) < 0)
        return -1;
    qsort(l.entries, l.count, sizeof l.entries[0], by_name);
    for (size_t i = 0; i < l.count; i++) {
        const char *name = l.entries[i].d_name;
        if (strcmp(name, ".") != 0 && strcmp(name, "..") != 0 &&
            dump_entry(fd, &l.entries[i], depth) < 0)
            printf(" %s", strerrorname_np(errno));
    }
    return 0;
}

// dump PATH: everything that can be learned about everything below PATH.
static long op_dump(const struct arg *a) {
    int fd = (int)CALL(openat, AT_FDCWD, a[0].text, O_RDONLY | O_DIRECTORY, 0);
    return fd < 0 ? -1 : release(fd, dump_directory(fd, 0));
}

const struct operation listing_operations[] = {
    {"list", op_list},
    {"flist", op_flist},
    {"dump", op_dump},
    {0},
};
