// Operations on the process's own state, and on its children.
#include "interp.h"

#include <sys/resource.h>
#include <sys/wait.h>

// pid
static long op_pid(const struct arg *a) {
    (void)a;
    return getpid();
}

// umask MASK
static long op_umask(const struct arg *a) {
    return CALL(umask, (mode_t)a[0].number);
}

// limit RESOURCE VALUE: sets a soft limit, at most to the hard one.
static long op_limit(const struct arg *a) {
    struct rlimit limit = {0};
    getrlimit((int)a[0].number, &limit);
    limit.rlim_cur = (rlim_t)a[1].number < limit.rlim_max ? (rlim_t)a[1].number : limit.rlim_max;
    return setrlimit((int)a[0].number, &limit);
}

// chdir PATH
static long op_chdir(const struct arg *a) {
    return CALL(chdir, a[0].text);
}

// fchdir SLOT
static long op_fchdir(const struct arg *a) {
    return CALL(fchdir, a[0].fd);
}

// getcwd SIZE
static long op_getcwd(const struct arg *a) {
    char path[PATH_MAX] = "";
    long result = CALL(getcwd, path, (size_t)a[0].number);
    if (result == (VIA_LIBC ? 0 : -1))
        return -1;
    print_text("path", path, strlen(path));
    return 0;
}

// exec PATH: the errno of execve, or the program's exit status.
static long op_exec(const struct arg *a) {
    enum { FAILED = 128 };
    pid_t child = fork();
    if (child == 0) {
        char *argv[] = {"program", NULL};
        int null = open("/dev/null", O_RDWR);
        for (int fd = 0; fd < 3; fd++)
            dup2(null, fd);
        CALL(execve, a[0].text, argv, environ);
        _exit(FAILED + errno);
    }
    int status;
    if (child < 0 || waitpid(child, &status, 0) < 0)
        return -1;
    if (WIFSIGNALED(status) || WEXITSTATUS(status) <= FAILED)
        return status;
    errno = WEXITSTATUS(status) - FAILED;
    return -1;
}

const struct operation process_operations[] = {
    {"pid", op_pid},       {"umask", op_umask},   {"limit", op_limit}, {"chdir", op_chdir},
    {"fchdir", op_fchdir}, {"getcwd", op_getcwd}, {"exec", op_exec},   {0},
};
