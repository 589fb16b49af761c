// Asks the supervisor for a plan, and follows it.
#include "trampoline.h"

#include <asm/ioctls.h>
#include <asm/termbits.h>
#include <poll.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#if defined(__x86_64__)
__asm__(".globl _start\n_start:\nmov %rsp, %rdi\ncall vr_main");
#else
__asm__(".globl _start\n_start:\nmov x0, sp\nbl vr_main");
#endif

// The compiler may call these two.
void *memset(void *to, int byte, size_t size) {
    for (volatile char *at = to; size > 0; size--) {
        *at++ = (char)byte;
    }
    return to;
}

void *memcpy(void *restrict to, const void *restrict from, size_t size) {
    for (size_t i = 0; i < size; i++) {
        ((volatile char *)to)[i] = ((const char *)from)[i];
    }
    return to;
}

size_t vr_length(const volatile char *text) {
    size_t length = 0;
    while (text[length] != '\0') {
        length++;
    }
    return length;
}

static bool same(const char *a, const char *b) {
    for (; *a == *b && *a != '\0'; a++) {
        b++;
    }
    return *a == *b;
}

long vr_write_all(int fd, const void *data, size_t size) {
    while (size > 0) {
        long n = vr_sys(SYS_write, fd, data, size);
        if (n == -EAGAIN) {
            vr_sys(SYS_ppoll, (&(struct pollfd){.fd = fd, .events = POLLOUT}), 1);
        } else if (n < 0 && n != -EINTR) {
            return n;
        } else if (n > 0) {
            data = (const char *)data + n;
            size -= (size_t)n;
        }
    }
    return 0;
}

void vr_fail(const char *what, const char *name, long error) {
    char number[] = " (errno 000)\n";
    for (long i = 10, rest = -error; i > 7; i--, rest /= 10) {
        number[i] = (char)('0' + rest % 10);
    }
    const char *parts[] = {"vrift: cannot ", what, " ", name, number};
    for (size_t i = 0; i < sizeof parts / sizeof *parts; i++) {
        vr_write_all(2, parts[i], vr_length(parts[i]));
    }
    vr_end_like(W_EXITCODE(error == -ENOENT ? 127 : 126, 0));
}

void vr_end_like(int status) {
    if (WIFSIGNALED(status)) {
        uint64_t signal = VR_SIGNAL_BIT(WTERMSIG(status));
        vr_sys(SYS_prctl, PR_SET_DUMPABLE, 0); // the core worth having is the child's
        vr_sys(SYS_rt_sigaction, WTERMSIG(status), &(struct vr_action){0}, 0, sizeof signal);
        vr_sys(SYS_kill, vr_sys(SYS_getpid), WTERMSIG(status));
        vr_sys(SYS_rt_sigprocmask, SIG_UNBLOCK, &signal, 0, sizeof signal);
    }
    for (;;) {
        vr_sys(SYS_exit_group, WEXITSTATUS(status));
    }
}

long vr_ask(enum vr_request request, long first, long second) {
    return vr_unmarked(SYS_readlinkat, VR_REQUEST_FD, request, first, 0, second, 0);
}

bool vr_is_terminal(int fd) {
    struct termios settings;
    return vr_sys(SYS_ioctl, fd, TCGETS, &settings) == 0;
}

static void *map(long size, int flags, long fd, const char *name) {
    long address =
        vr_unmarked(SYS_mmap, 0, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | flags, fd, 0);
    if (address < 0) {
        vr_fail("find memory to execute", name, address);
    }
    return (void *)address;
}

static long execute(struct vr_plan *plan, const char *name) {
    size_t count = (size_t)plan->arguments + plan->variables + 2;
    char **list = map((long)(count * sizeof *list), MAP_ANONYMOUS, -1, name);
    char *path = (char *)(plan + 1), *text = path;
    for (size_t i = 0; i + 1 < count; i++) {
        if (i != plan->arguments) {
            text += vr_length(text) + 1;
            list[i] = text;
        }
    }
    return vr_sys(SYS_execve, path, list, list + plan->arguments + 1);
}

__attribute__((noreturn)) static void replay(const struct vr_plan *plan, long size) {
    const char *at = (const char *)(plan + 1), *end = (const char *)plan + size;
    while (at < end) {
        struct vr_chunk chunk;
        memcpy(&chunk, at, sizeof chunk);
        at += sizeof chunk;
        long result = vr_write_all((int)chunk.stream, at, chunk.length);
        if (result < 0 && result != -EBADF) {
            vr_fail("write the output of", "a replayed command", result);
        }
        at += chunk.length;
    }
    vr_end_like((int)plan->status);
}

__attribute__((noreturn, used)) void vr_main(long *stack) {
    char **args = (char **)(stack + 1);
    bool launches = stack[0] > 3 && same(args[0], VR_LAUNCH_NAME);
    if (launches || (stack[0] > 3 && same(args[0], VR_ATTACH_NAME))) {
        if (!(launches ? vr_launch(args[1]) : vr_attach(args[1]))) {
            vr_fail("execute", args[3], vr_sys(SYS_execve, args[3], args + 4, args + stack[0] + 1));
        }
        args += 2;
    }
    const char *name = stack[0] > 1 && same(args[0], VR_TRAMPOLINE_NAME) ? args[1] : args[0];
    long error = -ENOENT;
    // A file may be promoted between the plan and the exec. The next plan knows.
    for (int tries = 0; tries < 4 && error == -ENOENT; tries++) {
        int terminals = vr_is_terminal(0) | vr_is_terminal(1) << 1 | vr_is_terminal(2) << 2;
        long fd = vr_ask(VR_ASK_NEXT, (long)args, terminals);
        if (fd < 0) {
            vr_fail("execute", name, fd);
        }
        long size = vr_sys(SYS_lseek, fd, 0, SEEK_END);
        struct vr_plan *plan = map(size, 0, fd, name);
        vr_sys(SYS_close, fd);
        if (plan->kind == VR_PLAN_REPLAY) {
            replay(plan, size);
        } else if (plan->kind == VR_PLAN_RECORD) {
            vr_capture(plan);
        } else {
            error = execute(plan, name);
        }
    }
    vr_fail("execute", name, error);
}
