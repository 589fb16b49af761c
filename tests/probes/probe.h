// Probes are C programs that the end-to-end tests run under vrift, since Go bypasses libc.
#ifndef PROBE_H
#define PROBE_H

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

// CHECK ends the probe, naming the condition, unless it holds.
#define CHECK(condition) check(!!(condition), #condition, __FILE__, __LINE__)

static inline void check(int holds, const char *text, const char *file, int line) {
    if (!holds) {
        (void)fprintf(stderr, "%s:%d: %s (errno: %s)\n", file, line, text, strerror(errno));
        _exit(1);
    }
}

static inline void await_success(pid_t child) {
    int status;
    pid_t got;
    while ((got = waitpid(child, &status, 0)) < 0 && errno == EINTR) {
    }
    CHECK(got > 0 && status == 0);
}

static inline void write_file(const char *path, const char *text) {
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC, 0644);
    CHECK(fd >= 0 && write(fd, text, strlen(text)) == (ssize_t)strlen(text) && close(fd) == 0);
}

// A probe of several parts runs the one that its first argument names.
struct part {
    const char *name;
    void (*run)(const char *path);
};

static inline int run_part(const struct part *parts, int argc, char **argv) {
    CHECK(argc == 3);
    while (parts->name && strcmp(parts->name, argv[1]) != 0)
        parts++;
    CHECK(parts->name);
    parts->run(argv[2]);
    return 0;
}

#endif
