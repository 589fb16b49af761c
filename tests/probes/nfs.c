// nfs CMD…: runs CMD with NFS's rule for flock: an exclusive lock needs a
// descriptor that is open for writing, and a shared one needs one for reading.
// It ends when CMD and all that it started have.
#include "probe.h"

#include <elf.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/file.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/uio.h>
#include <sys/user.h>

#if defined(__x86_64__)
#define FIRST rdi
#define SECOND rsi
#else
#define FIRST regs[0]
#define SECOND regs[1]
#endif

// Gives a call that breaks the rule a bad descriptor, so that it fails with EBADF.
static void judge(pid_t thread) {
    struct user_regs_struct r = {0};
    struct iovec registers = {&r, sizeof r};
    char path[64], text[256] = "";
    ptrace(PTRACE_GETREGSET, thread, NT_PRSTATUS, &registers);
    (void)snprintf(path, sizeof path, "/proc/%d/fdinfo/%d", thread, (int)r.FIRST);
    int info = open(path, O_RDONLY);
    const char *flags = read(info, text, sizeof text - 1) > 0 ? strstr(text, "flags:") : NULL;
    close(info);
    long mode = flags ? strtol(flags + strlen("flags:"), NULL, 8) & O_ACCMODE : O_RDWR;
    if ((r.SECOND & LOCK_EX && mode == O_RDONLY) || (r.SECOND & LOCK_SH && mode == O_WRONLY)) {
        r.FIRST = -1;
        ptrace(PTRACE_SETREGSET, thread, NT_PRSTATUS, &registers);
    }
}

static void start(char **command) {
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_flock, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_TRACE),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog program = {sizeof code / sizeof code[0], code};
    CHECK(ptrace(PTRACE_TRACEME, 0, 0, 0) == 0 && raise(SIGSTOP) == 0);
    CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    CHECK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0);
    CHECK(execvp(command[0], command) == 0);
}

int main(int argc, char **argv) {
    CHECK(argc >= 2);
    pid_t child = fork();
    if (child == 0) {
        start(argv + 1);
    }
    int status = 0, result = 1;
    long options = PTRACE_O_TRACESECCOMP | PTRACE_O_TRACEFORK | PTRACE_O_TRACEVFORK |
                   PTRACE_O_TRACECLONE | PTRACE_O_TRACEEXEC | PTRACE_O_EXITKILL;
    CHECK(waitpid(child, &status, 0) == child && ptrace(PTRACE_SETOPTIONS, child, 0, options) == 0);
    ptrace(PTRACE_CONT, child, 0, 0);
    for (pid_t thread; (thread = waitpid(-1, &status, __WALL)) > 0;) {
        if (!WIFSTOPPED(status)) {
            result = thread == child ? status != 0 : result;
            continue;
        }
        if (status >> 16 == PTRACE_EVENT_SECCOMP) {
            judge(thread);
        }
        long signal = status >> 16 != 0 || WSTOPSIG(status) == SIGSTOP ? 0 : WSTOPSIG(status);
        ptrace(PTRACE_CONT, thread, 0, signal);
    }
    return result;
}
