// deny FEATURE CMD…: runs CMD as on a system that lacks one of the features below.
#include "probe.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/prctl.h>

#define LOAD(field) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field))

// A call fails if its second argument, masked, has the value.
static const struct feature {
    const char *name;
    unsigned call, mask, value, error;
} features[] = {
    {"seccomp", SYS_seccomp, 0, 0, ENOSYS},
    {"killable", SYS_seccomp, 1 << 5, 1 << 5, EINVAL}, // WAIT_KILLABLE_RECV
    {"leases", SYS_fcntl, ~0U, F_SETLEASE, EINVAL},
    {"ptrace", SYS_ptrace, 0, 0, EPERM},
    {"pidfd_getfd", SYS_pidfd_getfd, 0, 0, EPERM},
    {"kcmp", SYS_kcmp, 0, 0, EPERM},
    {0},
};

int main(int argc, char **argv) {
    CHECK(argc >= 3);
    const struct feature *f = features;
    while (f->name && strcmp(f->name, argv[1]) != 0)
        f++;
    CHECK(f->name);
    struct sock_filter code[] = {
        LOAD(nr),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, f->call, 0, 4),
        LOAD(args[1]),
        BPF_STMT(BPF_ALU | BPF_AND | BPF_K, f->mask),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, f->value, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | f->error),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog program = {sizeof code / sizeof code[0], code};
    CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    CHECK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0);
    CHECK(execvp(argv[2], argv + 2) == 0);
}
