// What the shim remembers about descriptors, and the calls that take one.
#include "shim.h"

#include <sys/socket.h>
#include <time.h>

int __close(int fd);
int __fcntl(int fd, int command, ...);

static bool written[VR_TABLE_FDS]; // virtual, and open for writing
static int table_end;              // no entry of vr_self.opened from here on was ever used

static bool in_table(long fd) {
    return fd >= 0 && fd < VR_TABLE_FDS;
}

bool vr_is_verified_object(const struct stat *st) {
    return st->st_mtim.tv_sec == VR_OBJECT_TIME && st->st_mtim.tv_nsec == 0 &&
           st->st_mode == VR_OBJECT_MODE;
}

bool vr_may_be_shadow(int fd) {
    long signal = vr_sys(SYS_fcntl, fd, F_GETSIG);
    return signal == VR_VIRTUAL_SIGNAL || signal < 0; // an O_PATH descriptor cannot be marked
}

static void identify_object(const struct vr_hot *hot, int fd, const struct stat *st,
                            struct vr_descriptor *d) {
    if (!in_table(fd) || vr_self.opened[fd].object != st->st_ino) {
        return;
    }
    const struct vr_opened *object = &vr_self.opened[fd];
    vr_find_by_number(hot, object->number, &d->inode, &d->node);
    if (d->inode != 0 && ((d->node.flags & VR_SHADOWED) ||
                          memcmp(&object->digest, d->node.digest, sizeof object->digest) != 0)) {
        d->inode = 0; // it has new content, which the supervisor gives the descriptor
    }
}

// Finds out what the descriptor fd, whose status is st, stands for. A negative fd means a directory
// that may be in the shadow.
void vr_identify(int fd, const struct stat *st, struct vr_descriptor *d) {
    d->inode = 0;
    d->kind = VR_FD_PLAIN;
    if (vr_is_verified_object(st)) {
        d->kind = VR_FD_OBJECT;
    } else if (st->st_dev == vr_self.view.dev && (fd < 0 || vr_may_be_shadow(fd))) {
        d->kind = VR_FD_SHADOW;
    }
    const struct vr_hot *hot = d->kind != VR_FD_PLAIN ? vr_hot() : NULL;
    if (hot == NULL) {
        return;
    }
    uint64_t sequence = vr_hot_sequence(hot);
    bool sound = true;
    if (d->kind == VR_FD_OBJECT) {
        identify_object(hot, fd, st, d);
    } else {
        sound = vr_find_by_stat(&vr_self.view, hot, st, &d->inode, &d->node);
    }
    // A shadow file may have a plain hard link too. For an O_PATH descriptor, only the name in
    // /proc tells which of the two was opened.
    bool ambiguous = d->kind == VR_FD_SHADOW && d->inode != 0 && S_ISREG(st->st_mode) &&
                     st->st_nlink > d->node.links && vr_sys(SYS_fcntl, fd, F_GETSIG) < 0;
    if (!sound || ambiguous || !vr_hot_unchanged(hot, sequence)) {
        d->inode = 0;
    } else if (d->kind == VR_FD_SHADOW && d->inode == 0) {
        d->kind = VR_FD_PLAIN;
    }
}

static void tag(int fd, uint64_t number) {
    struct flock lock = {.l_type = F_RDLCK, .l_start = VR_TAG_OFFSET + (off_t)number, .l_len = 1};
    vr_sys(SYS_fcntl, fd, F_OFD_SETLK, &lock);
}

static void vr_tag(int fd) {
    struct stat st;
    if (!in_table(fd) || vr_self.opened[fd].number == 0) {
        return;
    }
    // The descriptor may have been closed within libc, and its number used again.
    if (vr_sys(SYS_fstat, fd, &st) == 0 && vr_is_verified_object(&st) &&
        st.st_ino == vr_self.opened[fd].object) {
        tag(fd, vr_self.opened[fd].number);
    } else {
        vr_self.opened[fd] = (struct vr_opened){0};
    }
}

void vr_tag_all(void) {
    for (int fd = 0; fd < __atomic_load_n(&table_end, __ATOMIC_RELAXED); fd++) {
        vr_tag(fd);
    }
}

// Prepares for a child process, whose program will start with an empty table of descriptors. A
// child of vfork shares this table, and may clear entries that its parent still needs. Nor may that
// child be the first to greet the supervisor.
void vr_before_spawn(void) {
    vr_mode();
    vr_tag_all();
    vr_share_lock_files();
}

// In `exec 9<file; flock 9`, a child takes a lock for its parent to hold. Only
// the child's descriptor would be moved off the CAS object then, so a small file
// that a child inherits is moved beforehand, by asking about a lock.
void vr_share_lock_files(void) {
    enum { LARGEST_LOCK_FILE = 4096 };
    for (int fd = 3; fd < __atomic_load_n(&table_end, __ATOMIC_RELAXED); fd++) {
        struct stat st;
        if (vr_self.opened[fd].number != 0 && vr_sys(SYS_fcntl, fd, F_GETFD) == 0 &&
            vr_sys(SYS_fstat, fd, &st) == 0 && st.st_size <= LARGEST_LOCK_FILE) {
            vr_lock(SYS_fcntl, fd, F_OFD_GETLK, (long)&(struct flock){.l_type = F_RDLCK});
        }
    }
}

void vr_note_open(long fd, const struct vr_opened *object, bool is_written) {
    if (!in_table(fd)) {
        if (object != NULL) {
            tag((int)fd, object->number);
        }
        return;
    }
    if (object != NULL) {
        vr_self.opened[fd] = *object;
        int end = __atomic_load_n(&table_end, __ATOMIC_RELAXED);
        while (end <= fd && !__atomic_compare_exchange_n(&table_end, &end, (int)fd + 1, true,
                                                         __ATOMIC_RELAXED, __ATOMIC_RELAXED)) {
        }
    } else if (vr_self.opened[fd].number != 0) {
        vr_self.opened[fd] = (struct vr_opened){0};
    }
    if (written[fd] != is_written) {
        written[fd] = is_written;
    }
}

// Tells the supervisor that a written file was closed. The supervisor waits a quarter of a second
// before it tells the daemon, so one report stands for all that follow it closely.
static void report_close(void) {
    static long last;
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
    long tenths = now.tv_sec * 10 + now.tv_nsec / 100000000;
    if (__atomic_exchange_n(&last, tenths, __ATOMIC_RELAXED) != tenths) {
        vr_ask(VR_ASK_CLOSED, 0, 0);
    }
}

long vr_close(int fd) {
    bool notify = in_table(fd) && written[fd];
    int before = errno;
    vr_note_open(fd, NULL, false);
    long result = __close(fd) < 0 ? -errno : 0; // libc's, as it is a cancellation point
    errno = before;
    if (notify) {
        report_close();
    }
    return result;
}

long vr_duplicate(long number, int fd, long second, long third) {
    vr_tag(fd);
    long copy = vr_sys(number, fd, second, third);
    bool known = copy >= 0 && in_table(fd) && vr_self.opened[fd].number != 0 && !vr_in_vfork();
    vr_note_open(copy, known ? &vr_self.opened[fd] : NULL, false);
    return copy;
}

long vr_dup2(int fd, int to) {
    if (fd != to) {
        return vr_duplicate(SYS_dup3, fd, to, 0);
    }
    return vr_sys(SYS_fcntl, fd, F_GETFD) < 0 ? -EBADF : fd;
}

long vr_lock(long number, int fd, long second, long third) {
    struct stat st;
    struct vr_call *call = VR_MAKE_CALL(number, fd, second, third);
    // The supervisor gives a promoted file's descriptor a file of its own to lock.
    while (vr_mode() != VR_MODE_OFF && vr_sys(SYS_fstat, fd, &st) == 0 &&
           vr_is_verified_object(&st)) {
        long result = vr_net_once(call);
        if (result != -EINTR || vr_sys(SYS_fstat, fd, &st) < 0 || !vr_is_verified_object(&st)) {
            return result;
        }
    }
    return vr_kernel(call);
}

long vr_fcntl(int fd, int command, long argument) {
    switch (command) {
    case F_DUPFD:
    case F_DUPFD_CLOEXEC:
        return vr_duplicate(SYS_fcntl, fd, command, argument);
    case F_GETLK:
    case F_SETLK:
    case F_SETLKW:
    case F_OFD_GETLK:
    case F_OFD_SETLK:
    case F_OFD_SETLKW:
    case F_SETLEASE:
        return vr_lock(SYS_fcntl, fd, command, argument);
    default:
        break;
    }
    int before = errno;
    long result = __fcntl(fd, command, argument);
    result = result == -1 ? -errno : result;
    errno = before;
    return result;
}

// Performs a call that changes the file behind a descriptor. The kernel may do that to a plain file
// or one in the shadow, but never to a CAS object.
long vr_on_fd(const struct vr_call *call) {
    int fd = (int)call->args[0];
    struct stat st;
    if (vr_mode() == VR_MODE_FAST && vr_sys(SYS_fstat, fd, &st) == 0 &&
        !vr_is_verified_object(&st) && (S_ISREG(st.st_mode) || !vr_may_be_shadow(fd))) {
        return vr_kernel(call);
    }
    return vr_net(call);
}

VR_EXPORT(ssize_t, sendmsg, (int fd, const struct msghdr *message, int flags)) {
    if (__atomic_load_n(&table_end, __ATOMIC_RELAXED) > 0 &&
        vr_readable(message, sizeof *message) && message->msg_controllen > 0) {
        vr_tag_all(); // descriptors may be going to another process
    }
    return VR_NEXT(sendmsg)(fd, message, flags);
}
