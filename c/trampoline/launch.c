// The start of a run: the first process takes on the state of `vrift run`, installs the seccomp
// filter, and hands its listener to the supervisor. In a nested run it has the filter already, and
// only changes supervisors.
#include "trampoline.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include "../../internal/vfs/resolve/inquiry.h"

static struct {
    struct vr_launch head;
    struct sock_filter filter[BPF_MAXINSNS];
} orders;

static void receive(int socket, void *into, size_t size) {
    if (vr_receive(socket, into, size) != size) {
        vr_fail("hear from", "the supervisor", -EPIPE);
    }
}

// SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV, which headers before Linux 5.19 lack. It keeps a
// signal from interrupting a call that the supervisor is performing.
enum { WAIT_KILLABLE = 1 << 5 };

static long install_filter(void) {
    struct sock_fprog program = {orders.head.filter_size / sizeof *orders.filter, orders.filter};
    // SPEC_ALLOW keeps the kernel from slowing down the whole build as if it were a sandbox.
    long flags = SECCOMP_FILTER_FLAG_NEW_LISTENER | SECCOMP_FILTER_FLAG_SPEC_ALLOW;
    // The supervisor makes the same test, and does without the flag by other means.
    if (vr_sys(SYS_seccomp, SECCOMP_SET_MODE_FILTER, flags | WAIT_KILLABLE, 0) == -EFAULT) {
        flags |= WAIT_KILLABLE;
    }
    long listener = vr_sys(SYS_seccomp, SECCOMP_SET_MODE_FILTER, flags, &program);
    if (listener == -EACCES) {
        vr_sys(SYS_prctl, PR_SET_NO_NEW_PRIVS, 1); // only root may do without
        listener = vr_sys(SYS_seccomp, SECCOMP_SET_MODE_FILTER, flags, &program);
    }
    return listener;
}

static void answer(int socket, long listener, bool attach) {
    char error = (char)(listener < 0 ? -listener : 0);
    union {
        struct cmsghdr header;
        char bytes[CMSG_SPACE(sizeof(int))];
    } rights = {{CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS}};
    int fd = (int)listener;
    memcpy(CMSG_DATA(&rights.header), &fd, sizeof fd);
    struct msghdr message = {
        .msg_iov = &(struct iovec){&error, 1},
        .msg_iovlen = 1,
        .msg_control = &rights,
        .msg_controllen = attach ? sizeof rights : 0,
    };
    vr_sys(SYS_sendmsg, socket, &message, MSG_NOSIGNAL);
}

bool vr_attach(const char *socket_name) {
    struct vr_inquiry inquiry = {.kind = VR_INQUIRY_ATTACH, .path = (uintptr_t)socket_name};
    int socket = vr_inquire(socket_name, &inquiry);
    long listener = -1;
    if (vr_receive(socket, &orders.head, sizeof orders.head) == sizeof orders.head &&
        vr_receive(socket, orders.filter, orders.head.filter_size % sizeof orders.filter) ==
            orders.head.filter_size) {
        listener = install_filter();
        answer(socket, listener, listener >= 0);
        vr_sys(SYS_close, listener);
    }
    vr_sys(SYS_close, socket);
    return listener >= 0;
}

bool vr_launch(const char *socket_number) {
    int socket = 0;
    while (*socket_number != '\0') {
        socket = 10 * socket + *socket_number++ - '0';
    }
    receive(socket, &orders.head, sizeof orders.head);
    bool installs = orders.head.filter_size != 0;
    long listener = 0;
    if (installs) {
        receive(socket, orders.filter, orders.head.filter_size % sizeof orders.filter);
        listener = install_filter();
    } else if (!orders.head.unfiltered) {
        listener = vr_ask(VR_ASK_JOIN, 0, 0);
    }
    answer(socket, listener, installs && listener >= 0);
    if (listener < 0) {
        vr_end_like(W_EXITCODE(1, 0));
    }
    if (installs) {
        vr_sys(SYS_close, listener);
    }
    vr_sys(SYS_close, socket);
    vr_sys(SYS_umask, orders.head.umask);
    for (int signal = 1; signal <= 64; signal++) {
        struct vr_action action = {0};
        action.handler = orders.head.ignored & VR_SIGNAL_BIT(signal) ? SIG_IGN : SIG_DFL;
        vr_sys(SYS_rt_sigaction, signal, &action, 0, sizeof action.mask);
    }
    vr_sys(SYS_rt_sigprocmask, SIG_SETMASK, &orders.head.blocked, 0, sizeof orders.head.blocked);
    return !orders.head.unfiltered;
}
