// What the shim's files share. Functions that stand for a system call return
// its result or -errno, and leave errno alone.
#ifndef VR_SHIM_H
#define VR_SHIM_H

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "../internal/vfs/resolve/protocol.h"
#include "../internal/vfs/resolve/sys.h"

// Declares the interposer of `name`. Its C name differs, so that libc's
// declarations, with their assumptions about arguments, do not apply to it.
// It takes up to six integers or pointers, and is bypassed if the shim stands aside.
#define VR_EXPORT(type, name, parameters)    \
    static type vr_export_##name parameters; \
    VR_ALIAS(name, name);                    \
    static type vr_export_##name parameters

// Exports the interposer of `name` as `other`.
#define VR_ALIAS(name, other)                                                                   \
    VR_EXPORT_BARE(long, other, (long a, long b, long c, long d, long e, long f)) {             \
        static void *next;                                                                      \
        void *to = vr_stands_aside() ? vr_next(&next, #other) : NULL;                           \
        if (vr_self.mode == VR_MODE_RECORDED) {                                                 \
            vr_tell_of_plugin(__builtin_return_address(0), #other, a, b);                       \
        }                                                                                       \
        return ((vr_any_function *)(to != NULL ? to : (void *)vr_export_##name))(a, b, c, d, e, \
                                                                                 f);            \
    }                                                                                           \
    struct vr_call
typedef long vr_any_function(long, long, long, long, long, long);

// Declares an interposer that needs its caller's own frame, and is never bypassed.
#define VR_EXPORT_BARE(type, name, parameters)                                             \
    __attribute__((visibility("default"))) type vr_entry_##name parameters __asm__(#name); \
    type vr_entry_##name parameters

// The next definition of `name`, which is usually libc's, within its interposer.
#define VR_NEXT(name)                                         \
    ({                                                        \
        static void *next;                                    \
        (__typeof__(&vr_export_##name))vr_next(&next, #name); \
    })
void *vr_next(void **cache, const char *name);

// Turns -errno into libc's -1 and errno.
static inline long vr_result(long result) {
    if ((unsigned long)result > -4096UL) {
        errno = (int)-result;
        return -1;
    }
    return result;
}

// state.c
extern struct vr_process vr_self;
enum vr_mode vr_hello(void);
long vr_ask(enum vr_request request, long first, long second);
const struct vr_hot *vr_hot(void); // NULL if it cannot be mapped
long vr_own_pid(void);             // in a child of vfork, its parent's
bool vr_in_vfork(void);

// The shim calls the kernel itself, so a library that follows it in LD_PRELOAD would see nothing.
// With one there, the shim passes every call on, and the supervisor serves the process.
enum vr_rank { VR_RANK_UNKNOWN, VR_RANK_LAST, VR_RANK_FOLLOWED };
extern enum vr_rank vr_rank;
enum vr_rank vr_find_rank(void);

static inline bool vr_stands_aside(void) {
    enum vr_rank rank = __atomic_load_n(&vr_rank, __ATOMIC_RELAXED);
    return (rank != VR_RANK_UNKNOWN ? rank : vr_find_rank()) == VR_RANK_FOLLOWED;
}

#define VR_HOT_NAME "hot_cache.bin"

static inline enum vr_mode vr_mode(void) {
    enum vr_mode mode = __atomic_load_n(&vr_self.mode, __ATOMIC_ACQUIRE);
    return mode != VR_MODE_UNKNOWN ? mode : vr_hello();
}

// A system call with up to five arguments.
struct vr_call {
    long number;
    long args[5];
};
#define VR_MAKE_CALL(...) VR_PAD_CALL(__VA_ARGS__, 0, 0, 0, 0, 0, 0)
#define VR_PAD_CALL(number, a, b, c, d, e, ...) \
    (&(struct vr_call){number, {(long)(a), (long)(b), (long)(c), (long)(d), (long)(e)}})

// The same call with another path in its second argument.
#define VR_WITH_PATH(c, path) \
    VR_MAKE_CALL((c)->number, (c)->args[0], path, (c)->args[2], (c)->args[3], (c)->args[4])

static inline long vr_kernel(const struct vr_call *c) {
    return vr_marked(c->number, c->args[0], c->args[1], c->args[2], c->args[3], c->args[4]);
}
static inline long vr_net_once(const struct vr_call *c) {
    return vr_unmarked(c->number, c->args[0], c->args[1], c->args[2], c->args[3], c->args[4], 0);
}
// Makes a call unmarked, so that the supervisor serves it, and repeats it after EINTR. It is for
// calls that no signal interrupts without vrift; here one may, while the call waits for the
// supervisor.
long vr_net(const struct vr_call *call);

// memory.c
// A call whose pointers fail these tests is left to the supervisor. Sizes are at most a page.
bool vr_is_path(const char *path);
bool vr_readable(const void *start, size_t size);
bool vr_writable(void *start, size_t size); // the test may overwrite the memory

// locate.c
// Longer paths are left to the supervisor, so that the shim fits on small stacks.
enum { VR_BUFFER = 1024 };

enum vr_route {
    VR_TO_KERNEL, // with the caller's own path
    VR_TO_REAL,   // with the path in `plain`
    VR_TO_TREE,   // virtual, or a failure on the way there: see `place`
    VR_TO_NET,
};

struct vr_target {
    const struct vr_hot *hot;
    uint64_t sequence;
    uint32_t start;
    struct vr_place place;
    char plain[VR_BUFFER], work[VR_BUFFER];
};

enum vr_route vr_locate(struct vr_target *t, int dirfd, const char *path, enum vr_follow follow);
// Whether the kernel's answer for a path is right unless it is ENOENT.
bool vr_kernel_first(int dirfd, const char *path);
// Returns the path of a target's real file, and the directory that it starts at.
const char *vr_shadow_path(struct vr_target *t, int dirfd, const char *path, int *from);
void vr_forget_cwd(void);
// Writes the real path of a directory, into VR_BUFFER bytes.
bool vr_name_directory(int dirfd, char *out);
// These write a path as the run sees it, and return its end, or NULL on failure.
char *vr_name_plain(char *path, size_t size); // in place of a real path
char *vr_name_inode(const struct vr_hot *hot, uint32_t inode, char *out, size_t size);
char *vr_name_cwd(char *out, size_t size);

static inline enum vr_follow vr_follow(int flags) {
    return flags & AT_SYMLINK_NOFOLLOW ? VR_NOFOLLOW : VR_FOLLOW;
}

// descriptors.c
enum vr_fd_kind { VR_FD_PLAIN, VR_FD_SHADOW, VR_FD_OBJECT };

// What a descriptor stands for. Unless it is plain, `inode` is 0 if only the
// supervisor can tell.
struct vr_descriptor {
    enum vr_fd_kind kind;
    uint32_t inode;
    struct vr_inode node;
};

void vr_identify(int fd, const struct stat *st, struct vr_descriptor *d);
bool vr_may_be_shadow(int fd);
bool vr_is_verified_object(const struct stat *st);
void vr_note_open(long fd, const struct vr_opened *object, bool written);
void vr_tag_all(void);
void vr_before_spawn(void);
void vr_share_lock_files(void);
long vr_close(int fd);
long vr_duplicate(long number, int fd, long second, long third);
long vr_dup2(int fd, int to);
long vr_fcntl(int fd, int command, long argument);
long vr_lock(long number, int fd, long second, long third);
long vr_on_fd(const struct vr_call *call);
#define vr_by_fd(...) vr_on_fd(VR_MAKE_CALL(__VA_ARGS__))

// access_log.c
// A look-up that a recorded process makes by itself, on its way to becoming a note in the access
// log.
struct vr_sight {
    struct vr_access_log *log;
    uint64_t readings;
    enum vr_look look;
    int flags;
    bool follow;
    const char *given; // the path for the call: the caller's, or the true one for a fixed name
    const char *canonical;
    size_t size; // of the absolute path, with its NUL
    char path[sizeof((struct vr_note *)0)->text];
};

// Whether the process may look at the path by itself. If so, it calls
// vr_note_sight before it uses the result.
bool vr_begin_sight(struct vr_sight *s, enum vr_look look, int dirfd, const char *path,
                    bool follow);
// Notes the status that was found, or NULL if there is no such file. If that fails, the result must
// be dropped and the call left to the supervisor.
bool vr_note_sight(const struct vr_sight *s, const struct stat *st);
bool vr_note_variable(const char *name);

// disguise.c
// These write a path under its other name, and report whether it has one that fits.
bool vr_to_true(const char *path, char *out, size_t size);
bool vr_to_fixed(const char *path, char *out, size_t size);
bool vr_may_have_twin(const char *path);
// Whether a recorded process may use a path unobserved. If so, `out` has its true, absolute form.
bool vr_is_scratch(int dirfd, const char *path, char out[VR_BUFFER]);

// open.c
long vr_open(int dirfd, const char *path, int flags, mode_t mode);
bool vr_may_wait(int dirfd, const char *path);

// look.c
// fstatat without a trap. Returns -EAGAIN if only the supervisor can answer.
long vr_stat_alone(int dirfd, const char *path, struct stat *st, int flags);
long vr_fstat(int fd, struct stat *st);
long vr_fstatat(int dirfd, const char *path, struct stat *st, int flags);
long vr_statx_at(int dirfd, const char *path, int flags, unsigned mask, struct statx *out);
long vr_access(int dirfd, const char *path, int want, int flags);
long vr_readlink(int dirfd, const char *path, char *out, size_t size);

// change.c
long vr_on_path(struct vr_call *call, int at, bool relative, enum vr_follow follow);
#define vr_at(number, follow, ...) vr_on_path(VR_MAKE_CALL(number, __VA_ARGS__), 1, true, follow)
#define vr_by_path(number, follow, ...) \
    vr_on_path(VR_MAKE_CALL(number, __VA_ARGS__), 0, false, follow)
long vr_symlink(const char *target, int dirfd, const char *path);
long vr_two(long number, int dirfd, const char *path, int to, const char *new_path, int flags);
long vr_remove(const char *path);

// directories.c
long vr_chdir(const char *path);
long vr_fchdir(int fd);
long vr_getdents_of(int fd, void *out, size_t size);

// sockets.c
long vr_socket(int domain, int type, int protocol);
long vr_address(long number, int fd, const void *address, unsigned size);

// exec.c
long vr_execve(const char *path, char *const *args, char *const *env);
long vr_execvpe(const char *name, char *const *args, char *const *env);

// inputs.c
const char *vr_variable(const char *name);
// If a plug-in made this call, reports it to the supervisor with its first two arguments, and
// returns true.
bool vr_tell_of_plugin(const void *caller, const char *function, long first, long second);
void vr_tell_of_clock(const void *caller, long clock);

#endif
