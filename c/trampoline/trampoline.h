// vrift-exec, the trampoline: a tiny static program that stands between an exec
// and its program whenever that needs vrift's help. It uses no libc, so that it
// starts in a fraction of the time of any other program.
#ifndef VR_TRAMPOLINE_H
#define VR_TRAMPOLINE_H

#include <errno.h>
#include <fcntl.h>
#include <signal.h>

#include "../../internal/vfs/resolve/protocol.h"
#include "../../internal/vfs/resolve/sys.h"

// The kernel's struct sigaction.
struct vr_action {
    void (*handler)(int);
    unsigned long flags, restorer;
    uint64_t mask;
};

#define VR_SIGNAL_BIT(signal) (1ULL << ((signal)-1))

// main.c
__attribute__((noreturn)) void vr_fail(const char *what, const char *name, long error);
// Ends this process the way that a wait status tells of.
__attribute__((noreturn)) void vr_end_like(int status);
long vr_ask(enum vr_request request, long first, long second);
size_t vr_length(const volatile char *text);
long vr_write_all(int fd, const void *data, size_t size);
bool vr_is_terminal(int fd);

// launch.c: these report whether the process is under a filter now.
bool vr_launch(const char *socket_number);
bool vr_attach(const char *socket_name);

// capture.c: returns only in the child whose output is captured.
void vr_capture(const struct vr_plan *plan);

// rename.c
// Writes data with true paths for the fixed names. Returns the size of its end that
// it has kept back, as that may be the start of one, or -errno.
long vr_write_true(int fd, const struct vr_disguise *disguise, const char *data, size_t size);

#endif
