// Runs a command that the process cache records. The trampoline stays as its
// parent, passes its output on as it comes while keeping a copy, and passes on
// the signals that are meant for it.
#include "trampoline.h"

#include <asm/ioctls.h>
#include <asm/termbits.h>
#include <linux/memfd.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/wait.h>

enum { CHUNK = 64 << 10 };

// Index 0 is for signals, 1 and 2 for the streams. A negative descriptor is unused.
static struct pollfd sources[3];
static int sinks[3];
static int copy; // negative once a write has failed
static long printed;
static const struct vr_disguise *disguise;

// The end of a stream's output so far, held back if it may be the start of a fixed name.
static struct {
    char data[sizeof disguise->names[0].fixed];
    size_t size;
} held[3];

// Keeps a descriptor from taking the number of a standard stream that is closed.
static int lifted(long fd) {
    if (fd < 0 || fd > 2) {
        return (int)fd;
    }
    long high = vr_sys(SYS_fcntl, fd, F_DUPFD_CLOEXEC, 3);
    vr_sys(SYS_close, fd);
    return (int)high;
}

// A program that writes to a terminal must still see one.
static bool open_terminal(int stream, int *ends) {
    struct termios settings = {0};
    unsigned short size[4];
    int flags = O_RDWR | O_NOCTTY | O_CLOEXEC, unlocked = 0;
    ends[0] = (int)vr_sys(SYS_openat, AT_FDCWD, "/dev/ptmx", flags);
    vr_sys(SYS_ioctl, ends[0], TIOCSPTLCK, &unlocked);
    ends[1] = (int)vr_sys(SYS_ioctl, ends[0], TIOCGPTPEER, flags);
    vr_sys(SYS_ioctl, stream, TCGETS, &settings);
    settings.c_oflag &= ~OPOST; // the real terminal will do that
    vr_sys(SYS_ioctl, ends[1], TCSETS, &settings);
    if (vr_sys(SYS_ioctl, stream, TIOCGWINSZ, size) == 0) {
        vr_sys(SYS_ioctl, ends[1], TIOCSWINSZ, size);
    }
    return ends[1] >= 0;
}

static void open_stream(int stream) {
    int ends[2] = {-1, -1};
    if (vr_sys(SYS_fcntl, stream, F_GETFD) < 0) {
        return; // it stays closed
    }
    if (vr_is_terminal(stream) ? !open_terminal(stream, ends)
                               : vr_sys(SYS_pipe2, ends, O_CLOEXEC) < 0) {
        copy = -1; // the command writes to the real stream
        return;
    }
    sources[stream].fd = lifted(ends[0]);
    sinks[stream] = lifted(ends[1]);
    vr_sys(SYS_fcntl, sources[stream].fd, F_SETFL, O_NONBLOCK);
}

static bool pass_on(int stream, const char *data, size_t size) {
    static char joined[sizeof held[0].data + CHUNK];
    memcpy(joined, held[stream].data, held[stream].size);
    memcpy(joined + held[stream].size, data, size);
    size += held[stream].size;
    long rest = vr_write_true(stream, disguise, joined, size);
    held[stream].size = rest > 0 ? (size_t)rest : 0;
    memcpy(held[stream].data, joined + size - held[stream].size, held[stream].size);
    return rest >= 0;
}

// Passes on what a stream has to give now. Returns whether there may be more at once.
static bool relay(int stream) {
    static struct {
        struct vr_chunk head;
        char data[CHUNK];
    } chunk;
    if (sources[stream].fd < 0) {
        return false;
    }
    long n = vr_sys(SYS_read, sources[stream].fd, chunk.data, sizeof chunk.data);
    if (n == -EAGAIN) {
        return false;
    }
    if (n > 0) {
        chunk.head = (struct vr_chunk){(uint32_t)stream, (uint32_t)n};
        if (copy >= 0 && printed <= VR_MAX_OUTPUT &&
            vr_write_all(copy, &chunk, sizeof chunk.head + (size_t)n) < 0) {
            copy = -1;
        }
        printed += n;
        if (pass_on(stream, chunk.data, (size_t)n)) {
            return true;
        }
        copy = -1; // closing our end gives the command the same EPIPE
    }
    vr_write_all(stream, held[stream].data, held[stream].size);
    vr_sys(SYS_close, sources[stream].fd);
    sources[stream].fd = -1;
    return false;
}

// Returns whether the child has ended.
static bool handle_signals(long child, int *status) {
    struct signalfd_siginfo info = {0};
    while (vr_sys(SYS_read, sources[0].fd, &info, sizeof info) > 0) {
        // The terminal's own signals reach the child by themselves.
        if (info.ssi_code <= 0 && info.ssi_pid != vr_sys(SYS_getpid)) {
            vr_sys(SYS_kill, child, info.ssi_signo);
        }
    }
    bool ended = false;
    int reaped = 0;
    for (long pid; (pid = vr_sys(SYS_wait4, -1, &reaped, WNOHANG)) > 0;) {
        if (pid == child) {
            *status = reaped;
            ended = true;
        }
    }
    return ended;
}

// A process that the command left behind may still write. A child of ours goes
// on relaying for it, while we report the exit.
static void relay_in_background(void) {
    if (vr_sys(SYS_clone, SIGCHLD) != 0) {
        return;
    }
    while (sources[1].fd >= 0 || sources[2].fd >= 0) {
        vr_sys(SYS_ppoll, sources + 1, 2);
        relay(1);
        relay(2);
    }
    vr_end_like(0);
}

__attribute__((noreturn)) static void supervise(long child) {
    int status = 0;
    vr_sys(SYS_close, sinks[1]);
    vr_sys(SYS_close, sinks[2]);
    do {
        vr_sys(SYS_ppoll, sources, 3);
        relay(1);
        relay(2);
    } while (sources[0].revents == 0 || !handle_signals(child, &status));
    bool survivors = vr_sys(SYS_wait4, -1, 0, WNOHANG) != -ECHILD;
    for (int stream = 1; stream <= 2; stream++) {
        for (int rounds = 0; relay(stream) && (!survivors || rounds < 16); rounds++) {
        }
    }
    if (sources[1].fd >= 0 || sources[2].fd >= 0) {
        survivors = true;
        relay_in_background();
    }
    vr_ask(VR_ASK_FINISH, status, survivors ? -1 : copy);
    vr_end_like(status);
}

void vr_capture(const struct vr_plan *plan) {
    bool merged = plan->merged;
    disguise = &plan->disguise;
    // Stop signals act on the whole process group as usual.
    uint64_t mask,
        handled = ~(VR_SIGNAL_BIT(SIGTSTP) | VR_SIGNAL_BIT(SIGTTIN) | VR_SIGNAL_BIT(SIGTTOU));
    struct vr_action on_child;
    for (int i = 0; i < 3; i++) {
        sources[i] = (struct pollfd){.fd = -1, .events = POLLIN};
        sinks[i] = -1;
    }
    copy = lifted(vr_sys(SYS_memfd_create, "vrift-output", MFD_CLOEXEC));
    open_stream(1);
    if (!merged) {
        open_stream(2);
    }
    vr_sys(SYS_rt_sigprocmask, SIG_BLOCK, &handled, &mask, sizeof mask);
    vr_sys(SYS_rt_sigaction, SIGCHLD, &(struct vr_action){0}, &on_child, sizeof mask);
    sources[0].fd =
        lifted(vr_sys(SYS_signalfd4, -1, &handled, sizeof handled, SFD_CLOEXEC | SFD_NONBLOCK));
    vr_sys(SYS_prctl, PR_SET_CHILD_SUBREAPER, 1); // orphans stay part of the recording
    long child = sources[0].fd < 0 ? sources[0].fd : vr_sys(SYS_clone, SIGCHLD);
    if (child < 0) {
        vr_fail("start", "a recorded command", child);
    }
    if (child > 0) {
        supervise(child);
    }
    vr_sys(SYS_prctl, PR_SET_PDEATHSIG, SIGKILL);
    vr_sys(SYS_dup3, sinks[1], 1);
    vr_sys(SYS_dup3, sinks[merged ? 1 : 2], 2);
    vr_sys(SYS_rt_sigaction, SIGCHLD, &on_child, 0, sizeof mask);
    vr_sys(SYS_rt_sigprocmask, SIG_SETMASK, &mask, 0, sizeof mask);
}
