// An interpreter of file operations: one operation a line on standard input, one line of results
// on standard output. The differential test drives it over a real and a virtual tree.
#ifndef INTERP_H
#define INTERP_H

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

// CALL reaches the kernel by the road that this build tests: libc's wrapper (the default), libc's
// syscall() (VIA_SYSCALL) or the instruction itself (VIA_RAW). Failure is -1 and errno in all.
#if defined(VIA_RAW) || defined(VIA_SYSCALL)
#define VIA_LIBC 0
#define CALL(name, ...) KERNEL(SYS_##name, __VA_ARGS__, 0, 0, 0, 0, 0, 0)
#else
#define VIA_LIBC 1
#define CALL(name, ...) ((long)name(__VA_ARGS__))
#endif
#define KERNEL(nr, a, b, c, d, e, f, ...) \
    kernel(nr, (long)(a), (long)(b), (long)(c), (long)(d), (long)(e), (long)(f))
long kernel(long nr, long a, long b, long c, long d, long e, long f);

#define SYS_fstatat SYS_newfstatat
#define SYS_pread SYS_pread64
#define SYS_pwrite SYS_pwrite64

// NO_DIR in place of a directory asks for the older form of a call, where the machine has one.
enum { NO_DIR = -2 };
#if VIA_LIBC || defined(SYS_open)
#define EITHER(dir, older, newer) ((dir) == NO_DIR ? (older) : (newer))
#else
#define EITHER(dir, older, newer) (newer)
#endif
static inline int at(int dir) {
    return dir == NO_DIR ? AT_FDCWD : dir;
}

enum { MAX_ARGS = 6, SLOTS = 8 };

// An argument in each of its readings.
struct arg {
    const char *text;
    long number; // numbers and symbolic constants, joined by '|'
    int fd;      // the descriptor in that slot, AT_FDCWD for "cwd", NO_DIR for "-"
};

// An operation prints its details and returns its result, which is negative if errno is set.
struct operation {
    const char *name;
    long (*run)(const struct arg *a);
};

// Each table ends with a nameless entry.
extern const struct operation name_operations[], attribute_operations[], descriptor_operations[],
    listing_operations[], process_operations[];

// forbidden returns a page that can be neither read nor written, after one that is full of letters.
char *forbidden(void);

bool constant(const char *name, size_t length, long *value);

// keep puts fd into a slot and closes what was there. It returns fd.
long keep(long slot, long fd);
// release closes fd and returns result, with errno unchanged.
long release(long fd, long result);

void print_text(const char *label, const char *text, size_t length);
void print_digest(const void *data, size_t length);
void print_stat(const struct stat *st);
long print_contents(int fd);
long print_xattr_names(char *names, long length);

#endif
