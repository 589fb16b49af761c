// The shim's ties to the run: the hot cache, and the "hello", a first request that the supervisor
// answers by filling in the shim's state.
#include "shim.h"

#include <dlfcn.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/prctl.h>

struct vr_process vr_self;
static long own_pid;

void *vr_next(void **cache, const char *name) {
    void *next = __atomic_load_n(cache, __ATOMIC_RELAXED);
    if (next == NULL) {
        int before = errno;
        next = dlsym(RTLD_NEXT, name);
        errno = before;
        __atomic_store_n(cache, next, __ATOMIC_RELAXED);
    }
    return next;
}

long vr_net(const struct vr_call *call) {
    long result;
    do {
        result = vr_net_once(call);
    } while (result == -EINTR && vr_self.mode != VR_MODE_OFF);
    return result;
}

long vr_ask(enum vr_request request, long first, long second) {
    return vr_net(VR_MAKE_CALL(SYS_readlinkat, VR_REQUEST_FD, request, first, 0, second));
}

// Valgrind reports a request as the host's own error. It also makes the host's system calls for it,
// unmarked, so all is best left to the supervisor.
static bool under_valgrind(void) {
    const char *preload = vr_variable("LD_PRELOAD");
    return preload != NULL && strstr(preload, "/vgpreload_core-") != NULL;
}

enum vr_rank vr_rank;

enum vr_rank vr_find_rank(void) {
    static const char own[] = "libvrift.so";
    if (environ == NULL) {
        return VR_RANK_UNKNOWN; // libc has yet to start
    }
    const char *rest = vr_variable("LD_PRELOAD");
    bool listed = false;
    for (const char *at; rest != NULL && (at = strstr(rest, own)) != NULL; listed = true) {
        rest = at + sizeof own - 1;
    }
    while (listed && (*rest == ' ' || *rest == ':')) {
        rest++;
    }
    enum vr_rank rank = listed && *rest != '\0' ? VR_RANK_FOLLOWED : VR_RANK_LAST;
    __atomic_store_n(&vr_rank, rank, __ATOMIC_RELAXED);
    return rank;
}

// Threads may race here. The supervisor tells them all the same.
enum vr_mode vr_hello(void) {
    const char *enabled = vr_variable("VRIFT_ENABLED");
    own_pid = vr_sys(SYS_getpid);
    if ((enabled != NULL && strcmp(enabled, "0") == 0) || under_valgrind() || vr_stands_aside() ||
        vr_ask(VR_ASK_HELLO, (long)&vr_self, 0) != 0) {
        vr_self.mode = VR_MODE_OFF;
    }
    if (vr_self.name[0] != '\0') {
        vr_sys(SYS_prctl, PR_SET_NAME, vr_self.name);
        vr_self.name[0] = '\0';
    }
    return vr_self.mode;
}

long vr_own_pid(void) {
    return own_pid;
}

bool vr_in_vfork(void) {
    return vr_sys(SYS_getpid) != own_pid;
}

// A child says hello when it first needs to, so that the supervisor finds its state.
static void in_child(void) {
    vr_self.mode = VR_MODE_UNKNOWN;
    vr_forget_cwd();
}

__attribute__((constructor)) static void start(void) {
    if (vr_mode() != VR_MODE_OFF) {
        pthread_atfork(vr_share_lock_files, NULL, in_child);
    }
}

// Other threads may still be reading a file that has been retired, so no
// mapping is ever removed. Each is twice the size of the one before, unless
// the file was rebuilt.
enum { MAX_MAPPINGS = 64 };
static struct vr_hot mappings[MAX_MAPPINGS];
static unsigned mappings_used;
static const struct vr_hot *current;

__attribute__((noinline)) static const struct vr_hot *map_hot(void) {
    static const char name[] = "/.vrift/" VR_HOT_NAME;
    const struct vr_view *view = &vr_self.view;
    char path[VR_BUFFER];
    if (view->root_length + sizeof name > sizeof path ||
        __atomic_load_n(&mappings_used, __ATOMIC_RELAXED) >= MAX_MAPPINGS) {
        return NULL;
    }
    memcpy(mempcpy(path, view->root, view->root_length), name, sizeof name);
    long fd = vr_sys(SYS_openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0) {
        return NULL;
    }
    long size = vr_sys(SYS_lseek, fd, 0, SEEK_END);
    long base = size > 0 ? vr_unmarked(SYS_mmap, 0, size, PROT_READ, MAP_SHARED, fd, 0) : -1;
    vr_sys(SYS_close, fd);
    if (base < 0) {
        return NULL;
    }
    struct vr_hot hot;
    unsigned slot;
    if (!vr_hot_attach(&hot, (void *)base, (size_t)size) || vr_hot_retired(&hot) ||
        (slot = __atomic_fetch_add(&mappings_used, 1, __ATOMIC_RELAXED)) >= MAX_MAPPINGS) {
        vr_sys(SYS_munmap, base, size);
        return NULL;
    }
    mappings[slot] = hot;
    __atomic_store_n(&current, &mappings[slot], __ATOMIC_RELEASE);
    return &mappings[slot];
}

const struct vr_hot *vr_hot(void) {
    const struct vr_hot *hot = __atomic_load_n(&current, __ATOMIC_ACQUIRE);
    return hot != NULL && !vr_hot_retired(hot) ? hot : map_hot();
}
