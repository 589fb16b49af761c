// Starting programs. Every exec goes to the supervisor, which says whether it
// must go through the trampoline.
#include "shim.h"

#include <spawn.h>
#include <stdarg.h>
#include <stdlib.h>

#include "../internal/vfs/resolve/inquiry.h"

static size_t count(char *const *list) {
    size_t n = 0;
    while (list != NULL && list[n] != NULL) {
        n++;
    }
    return n;
}

// Fills `out`, which has room for n + 3, with two words and then n arguments.
static char **prefixed(char **out, const char *first, const char *second, char *const *args,
                       size_t n) {
    out[0] = (char *)first;
    out[1] = (char *)second;
    for (size_t i = 0; i < n; i++) {
        out[i + 2] = args[i];
    }
    out[n + 2] = NULL;
    return out;
}

// Returns the name of the supervisor's socket, if this process has no filter and
// is part of an unfiltered run.
static const char *unfiltered_run(void) {
    return vr_self.mode == VR_MODE_OFF ? vr_variable(VR_SOCKET_VARIABLE) : NULL;
}

// The way to a cached program in an unfiltered run.
struct detour {
    const char *socket;
    char trampoline[VR_BUFFER];
};

// Asks the supervisor whether a program is cached.
static bool find_detour(struct detour *d, const char *path, char *const *args, char *const *env) {
    struct vr_inquiry inquiry = {VR_INQUIRY_ROUTE, (uintptr_t)path, (uintptr_t)args,
                                 (uintptr_t)env};
    d->socket = unfiltered_run();
    if (d->socket == NULL || vr_sys(SYS_faccessat, AT_FDCWD, path, X_OK) < 0) {
        return false;
    }
    int fd = vr_inquire(d->socket, &inquiry);
    if (fd < 0) {
        return false;
    }
    size_t size = vr_receive(fd, d->trampoline, sizeof d->trampoline);
    vr_sys(SYS_close, fd);
    return size > 0 && d->trampoline[size - 1] == '\0';
}

// Fills `out`, which has room for n + 5, with the trampoline's arguments for a detour.
static char **attaching(char **out, const struct detour *d, const char *path, char *const *args,
                        size_t n) {
    out[0] = VR_ATTACH_NAME;
    out[1] = (char *)d->socket;
    prefixed(out + 2, VR_TRAMPOLINE_NAME, path, args, n);
    return out;
}

long vr_execve(const char *path, char *const *args, char *const *env) {
    struct detour d;
    if (find_detour(&d, path, args, env)) {
        size_t n = count(args);
        char *room[n + 5];
        vr_sys(SYS_execve, d.trampoline, attaching(room, &d, path, args, n), env);
    }
    // Between fork and exec, greeting the supervisor would be wasted: the exec undoes it.
    if (vr_self.mode == VR_MODE_OFF || vr_self.trampoline[0] == '\0') {
        return vr_net(VR_MAKE_CALL(SYS_execve, path, args, env));
    }
    vr_tag_all();
    long result = vr_net(VR_MAKE_CALL(SYS_execve, path, args, env, VR_CAN_REROUTE));
    if (result == -VR_EREROUTE) {
        size_t n = count(args);
        char *room[n + 3];
        result = vr_sys(SYS_execve, vr_self.trampoline,
                        prefixed(room, VR_TRAMPOLINE_NAME, path, args, n), env);
    }
    return result;
}

// Walks the candidates for a command name, as the variable PATH gives them.
struct search {
    const char *rest, *name;
    char path[PATH_MAX];
};

static void begin_search(struct search *s, const char *name) {
    const char *path = getenv("PATH"); // the interposer, so that a recording hears of it
    s->rest = path != NULL ? path : "/bin:/usr/bin";
    s->name = name;
}

static bool next_candidate(struct search *s) {
    while (s->rest != NULL) {
        const char *dir = s->rest, *end = strchrnul(dir, ':');
        size_t length = (size_t)(end - dir), name_size = strlen(s->name) + 1;
        s->rest = *end != '\0' ? end + 1 : NULL;
        if (length + 1 + name_size <= sizeof s->path) {
            char *at = mempcpy(s->path, dir, length);
            if (length > 0) {
                *at++ = '/';
            }
            memcpy(at, s->name, name_size);
            return true;
        }
    }
    return false;
}

static long exec_or_interpret(const char *path, char *const *args, char *const *env) {
    long result = vr_execve(path, args, env);
    if (result != -ENOEXEC) {
        return result;
    }
    size_t n = count(args);
    char *room[n + 3];
    return vr_execve("/bin/sh", prefixed(room, "/bin/sh", path, args + (n > 0), n - (n > 0)), env);
}

long vr_execvpe(const char *name, char *const *args, char *const *env) {
    if (name[0] == '\0') {
        return -ENOENT;
    }
    if (strchr(name, '/') != NULL) {
        return exec_or_interpret(name, args, env);
    }
    struct search s;
    long failure = -ENOENT;
    for (begin_search(&s, name); next_candidate(&s);) {
        // Every exec costs a trap, so a missing candidate is ruled out by access, which does not.
        long result = vr_access(AT_FDCWD, s.path, F_OK, 0) == -ENOENT
                          ? -ENOENT
                          : exec_or_interpret(s.path, args, env);
        if (result == -EACCES) {
            failure = result;
        } else if (result != -ENOENT && result != -ENOTDIR && result != -ESTALE &&
                   result != -ENODEV && result != -ETIMEDOUT) {
            return result;
        }
    }
    return failure;
}

typedef long exec_fn(const char *path, char *const *args, char *const *env);

static int exec_list(exec_fn *exec, bool has_env, const char *path, char *first, va_list more) {
    va_list again;
    size_t n = 0;
    va_copy(again, more);
    for (char *arg = first; arg != NULL; arg = va_arg(again, char *)) {
        n++;
    }
    va_end(again);
    char *args[n + 1];
    args[0] = first;
    for (size_t i = 1; i <= n; i++) {
        args[i] = va_arg(more, char *);
    }
    char **env = has_env ? va_arg(more, char **) : environ;
    if (vr_stands_aside()) { // a list cannot be passed on, but its array can
        return exec == vr_execve ? execve(path, args, env) : execvpe(path, args, env);
    }
    return (int)vr_result(exec(path, args, env));
}

#define EXEC_LIST(name, exec, has_env)                                \
    VR_EXPORT_BARE(int, name, (const char *path, char *first, ...)) { \
        va_list more;                                                 \
        va_start(more, first);                                        \
        int result = exec_list(exec, has_env, path, first, more);     \
        va_end(more);                                                 \
        return result;                                                \
    }
EXEC_LIST(execl, vr_execve, false)
EXEC_LIST(execle, vr_execve, true)
EXEC_LIST(execlp, vr_execvpe, false)

#define SPAWN_PARAMETERS                                                       \
    (pid_t * pid, const char *path, const posix_spawn_file_actions_t *actions, \
     const posix_spawnattr_t *attributes, char *const *args, char *const *env)

// libc's child calls execve where the shim cannot interpose it. The supervisor would trap that
// call, but needs ptrace to send it to the trampoline. So the parent asks beforehand whether the
// program needs the trampoline.
VR_EXPORT(int, posix_spawn, SPAWN_PARAMETERS) {
    vr_before_spawn();
    struct detour d;
    if (find_detour(&d, path, args, env)) {
        size_t n = count(args);
        char *room[n + 5];
        return VR_NEXT(posix_spawn)(pid, d.trampoline, actions, attributes,
                                    attaching(room, &d, path, args, n), env);
    }
    if (vr_mode() == VR_MODE_OFF || vr_ask(VR_ASK_ROUTE, (long)path, 0) != 1) {
        return VR_NEXT(posix_spawn)(pid, path, actions, attributes, args, env);
    }
    size_t n = count(args);
    char *room[n + 3];
    return VR_NEXT(posix_spawn)(pid, vr_self.trampoline, actions, attributes,
                                prefixed(room, VR_TRAMPOLINE_NAME, path, args, n), env);
}

VR_EXPORT(int, posix_spawnp, SPAWN_PARAMETERS) {
    bool routes = vr_mode() != VR_MODE_OFF || unfiltered_run() != NULL;
    if (routes && strchr(path, '/') != NULL) {
        return vr_export_posix_spawn(pid, path, actions, attributes, args, env);
    }
    struct search s;
    struct stat st;
    begin_search(&s, path);
    // A relative candidate depends on the child's directory, so libc takes over there.
    while (routes && next_candidate(&s) && s.path[0] == '/') {
        if (vr_access(AT_FDCWD, s.path, X_OK, 0) == 0 &&
            vr_fstatat(AT_FDCWD, s.path, &st, 0) == 0 && S_ISREG(st.st_mode)) {
            return vr_export_posix_spawn(pid, s.path, actions, attributes, args, env);
        }
    }
    vr_before_spawn();
    return VR_NEXT(posix_spawnp)(pid, path, actions, attributes, args, env);
}

// vfork returns twice on one stack, so its interposer can have no frame of its
// own by the time it gets there.
#if defined(__x86_64__)
#define VFORK_BODY "endbr64\npush %rax\ncall vr_before_spawn\npop %rax\njmp __vfork@PLT\n"
#else
#define VFORK_BODY \
    "hint 34\nstp x29, x30, [sp, -16]!\nbl vr_before_spawn\nldp x29, x30, [sp], 16\nb __vfork\n"
#endif
__asm__(".pushsection .text\n.globl vfork\n.type vfork, %function\n.p2align 2\nvfork:\n" VFORK_BODY
        ".size vfork, . - vfork\n.popsection");
