// Runs before the Go runtime, which crashes if it cannot reserve its addresses.
#include <malloc.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/resource.h>
#include <unistd.h>

// In KiB, as ulimit counts. The runtime and the program's own image take
// RESERVED before the heap has anything in it.
enum { RESERVED = 700 << 10, LEAST = 900 << 10, STACK = 1 << 10 };

// What the limit leaves beyond RESERVED, or 0 if there is no limit.
long vr_spare_bytes;

__attribute__((constructor(101))) static void fit(void) {
    struct rlimit limit;
    if (getrlimit(RLIMIT_AS, &limit) != 0 || limit.rlim_cur >> 62 != 0) {
        return;
    }
    long allowed = (long)(limit.rlim_cur >> 10);
    if (allowed < LEAST) {
        (void)fprintf(stderr,
                      "vrift: `ulimit -v` allows %ld KiB of address space, and vrift needs %d; "
                      "raise the limit, or set it inside `vrift run`\n",
                      allowed, LEAST);
        _exit(1);
    }
    vr_spare_bytes = (allowed - RESERVED) << 10;
    // Otherwise glibc reserves a 64 MiB arena and an 8 MiB stack for each thread.
    mallopt(M_ARENA_MAX, 1);
    pthread_attr_t attributes;
    if (pthread_attr_init(&attributes) == 0) {
        pthread_attr_setstacksize(&attributes, (size_t)STACK << 10);
        pthread_setattr_default_np(&attributes);
        pthread_attr_destroy(&attributes);
    }
}
