// Operations on open files: data, locks, mappings and sockets.
#include "interp.h"

#include <setjmp.h>
#include <signal.h>
#include <stddef.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/un.h>

// close SLOT
static long op_close(const struct arg *a) {
    keep(a[0].number, -1);
    return 0;
}

// dup SLOT SLOT LOWEST
static long op_dup(const struct arg *a) {
    long fd = a[2].number ? CALL(fcntl, a[1].fd, F_DUPFD, (int)a[2].number) : CALL(dup, a[1].fd);
    return fd < 0 ? fd : keep(a[0].number, fd);
}

// flags SLOT
static long op_flags(const struct arg *a) {
    long flags = CALL(fcntl, a[0].fd, F_GETFL, 0);
    if (flags >= 0)
        printf(" flags=%lo", flags & (O_ACCMODE | O_APPEND | O_NONBLOCK | O_PATH));
    return CALL(fcntl, a[0].fd, F_GETFD, 0);
}

// write SLOT TEXT
static long op_write(const struct arg *a) {
    return CALL(write, a[0].fd, a[1].text, strlen(a[1].text));
}

// pwrite SLOT TEXT OFFSET
static long op_pwrite(const struct arg *a) {
    return CALL(pwrite, a[0].fd, a[1].text, strlen(a[1].text), a[2].number);
}

// read SLOT
static long op_read(const struct arg *a) {
    char data[24];
    long n = CALL(read, a[0].fd, data, sizeof data);
    if (n >= 0)
        print_text("data", data, (size_t)n);
    return n;
}

// ftruncate SLOT SIZE
static long op_ftruncate(const struct arg *a) {
    return CALL(ftruncate, a[0].fd, a[1].number);
}

// fallocate SLOT SIZE
static long op_fallocate(const struct arg *a) {
    return CALL(fallocate, a[0].fd, 0, 0, a[1].number);
}

// copy SLOT SLOT
static long op_copy(const struct arg *a) {
    return CALL(copy_file_range, a[0].fd, NULL, a[1].fd, NULL, 4096, 0);
}

// fsync SLOT
static long op_fsync(const struct arg *a) {
    return CALL(fsync, a[0].fd);
}

// flock SLOT KIND
static long op_flock(const struct arg *a) {
    return CALL(flock, a[0].fd, (int)a[1].number | LOCK_NB);
}

// lock SLOT COMMAND KIND
static long op_lock(const struct arg *a) {
    struct flock range = {.l_type = (short)a[2].number};
    return CALL(fcntl, a[0].fd, (int)a[1].number, &range);
}

enum { MAP_SIZE = 4096 };
static char *mappings[SLOTS];

// munmap SLOT
static long op_munmap(const struct arg *a) {
    char *old = mappings[a[0].number];
    mappings[a[0].number] = NULL;
    return old ? munmap(old, MAP_SIZE) : 0;
}

// mmap SLOT PROTECTION FLAGS: the mapping outlives the descriptor.
static long op_mmap(const struct arg *a) {
    op_munmap(a);
    char *address = mmap(NULL, MAP_SIZE, (int)a[1].number, (int)a[2].number, a[0].fd, 0);
    if (address == MAP_FAILED)
        return -1;
    mappings[a[0].number] = address;
    return 0;
}

static sigjmp_buf fault;
static void on_fault(int number) {
    siglongjmp(fault, number);
}

// poke SLOT BYTE: reads a mapping's first byte and, unless BYTE is 0, replaces it. A fault is
// EFAULT.
static long op_poke(const struct arg *a) {
    char *volatile address = mappings[a[0].number];
    volatile long result = -1;
    (void)signal(SIGBUS, on_fault);
    (void)signal(SIGSEGV, on_fault);
    if (address && sigsetjmp(fault, 1) == 0) {
        unsigned char old = (unsigned char)*address;
        if (a[1].number)
            *address = (char)a[1].number;
        result = old;
        // Only a store that faults moves the file's times. Make every store fault, so that
        // write-back has no say.
        madvise(address, MAP_SIZE, MADV_DONTNEED);
    }
    (void)signal(SIGBUS, SIG_DFL);
    (void)signal(SIGSEGV, SIG_DFL);
    errno = EFAULT;
    return result;
}

static long unix_socket(const char *path, struct sockaddr_un *address) {
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    if (!*path || strlen(path) >= sizeof address->sun_path) {
        errno = ENAMETOOLONG;
        return -1;
    }
    memcpy(address->sun_path, path, strlen(path));
    return socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0);
}

static int listener = -1;

// listen PATH: replaces this process's one listening socket.
static long op_listen(const struct arg *a) {
    struct sockaddr_un address;
    int fd = (int)unix_socket(a[0].text, &address);
    if (fd < 0)
        return -1;
    if (CALL(bind, fd, (struct sockaddr *)&address, sizeof address) || listen(fd, 1024))
        return release(fd, -1);
    release(listener, 0);
    listener = fd;
    return 0;
}

// connect PATH
static long op_connect(const struct arg *a) {
    struct sockaddr_un address;
    int fd = (int)unix_socket(a[0].text, &address);
    return fd < 0 ? -1
                  : release(fd, CALL(connect, fd, (struct sockaddr *)&address, sizeof address));
}

const struct operation descriptor_operations[] = {
    {"close", op_close},         {"dup", op_dup},
    {"flags", op_flags},         {"write", op_write},
    {"pwrite", op_pwrite},       {"read", op_read},
    {"ftruncate", op_ftruncate}, {"fallocate", op_fallocate},
    {"copy", op_copy},           {"fsync", op_fsync},
    {"flock", op_flock},         {"lock", op_lock},
    {"mmap", op_mmap},           {"munmap", op_munmap},
    {"poke", op_poke},           {"listen", op_listen},
    {"connect", op_connect},     {0},
};
