// The writing end of a recording's access log; see struct vr_access_log.
#include "shim.h"

#include <sys/mman.h>
#include <time.h>

static struct vr_access_log *mapped;

__attribute__((noinline)) static struct vr_access_log *map_log(void) {
    long fd = vr_ask(VR_ASK_LOG, 0, 0), base = fd;
    if (fd >= 0) {
        base = vr_unmarked(SYS_mmap, 0, sizeof *mapped, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
        vr_sys(SYS_close, fd);
    }
    if (base < 0) {
        vr_self.has_log = false;
        return NULL;
    }
    struct vr_access_log *other = NULL;
    if (__atomic_compare_exchange_n(&mapped, &other, (struct vr_access_log *)base, false,
                                    __ATOMIC_ACQ_REL, __ATOMIC_ACQUIRE)) {
        return (struct vr_access_log *)base;
    }
    vr_sys(SYS_munmap, base, sizeof *mapped);
    return other;
}

static bool make_absolute(struct vr_sight *s, int dirfd, const char *path) {
    char *at = s->path;
    s->given = path;
    if (vr_to_true(path, s->path, sizeof s->path)) {
        s->given = s->path;
        s->size = strlen(s->path) + 1;
        return true;
    }
    if (path[0] != '/') {
        if (dirfd != AT_FDCWD || (at = vr_name_cwd(s->path, sizeof s->path)) == NULL) {
            return false;
        }
        at -= at[-1] == '/';
        *at++ = '/';
    }
    size_t size = strlen(path) + 1;
    s->size = (size_t)(at - s->path) + size;
    return s->size < sizeof s->path && memcpy(at, path, size) != NULL;
}

// Whether a path is in a file system that the kernel makes up, such as /proc. Such a path may mean
// something else by the time the supervisor reads its note.
static bool is_synthetic(const char *path) {
    return strncmp(path, "/proc/", 6) == 0 || strncmp(path, "/dev/", 5) == 0 ||
           strncmp(path, "/sys/", 5) == 0;
}

static bool begin(struct vr_sight *s, enum vr_look look, bool follow) {
    if (vr_mode() != VR_MODE_RECORDED || !vr_self.has_log) {
        return false;
    }
    s->log = __atomic_load_n(&mapped, __ATOMIC_ACQUIRE);
    if (s->log == NULL && (s->log = map_log()) == NULL) {
        return false;
    }
    s->readings = __atomic_load_n(&s->log->readings, __ATOMIC_SEQ_CST);
    s->look = look;
    s->flags = 0;
    s->follow = follow;
    s->canonical = "";
    return true;
}

bool vr_begin_sight(struct vr_sight *s, enum vr_look look, int dirfd, const char *path,
                    bool follow) {
    return path != NULL && path[0] != '\0' && begin(s, look, follow) &&
           make_absolute(s, dirfd, path) && !is_synthetic(s->path);
}

bool vr_note_variable(const char *name) {
    struct vr_sight s;
    s.size = strlen(name) + 1;
    return s.size < sizeof s.path && begin(&s, VR_LOOK_VARIABLE, false) &&
           memcpy(s.path, name, s.size) != NULL && vr_note_sight(&s, NULL);
}

static int64_t nanoseconds(struct timespec t) {
    return (int64_t)((uint64_t)t.tv_sec * 1000000000 + (uint64_t)t.tv_nsec);
}

// Whether a file is old enough that any write from now on will change its ctime. A younger file is
// left to the supervisor, which waits until that holds. A time in whole seconds may come from FAT,
// which counts in twos.
static bool settled(const struct stat *st) {
    struct timespec now;
    clock_gettime(CLOCK_REALTIME_COARSE, &now);
    return st->st_ctim.tv_nsec != 0 ? nanoseconds(now) > nanoseconds(st->st_ctim)
                                    : now.tv_sec >= st->st_ctim.tv_sec + 2;
}

static struct vr_note *claim(struct vr_access_log *log, uint64_t *turn) {
    uint64_t begun = __atomic_load_n(&log->begun, __ATOMIC_RELAXED);
    do {
        if (begun - __atomic_load_n(&log->read, __ATOMIC_ACQUIRE) >= VR_LOG_NOTES) {
            return NULL; // the trap that follows empties the ring
        }
    } while (!__atomic_compare_exchange_n(&log->begun, &begun, begun + 1, true, __ATOMIC_SEQ_CST,
                                          __ATOMIC_RELAXED));
    *turn = begun + 1;
    return &log->notes[begun % VR_LOG_NOTES];
}

bool vr_note_sight(const struct vr_sight *s, const struct stat *st) {
    static const struct stat missing;
    size_t canonical_size = strlen(s->canonical) + 1;
    struct vr_note *note;
    uint64_t turn;
    st = st != NULL ? st : &missing;
    if (s->size + canonical_size > sizeof note->text ||
        (s->look == VR_LOOK_OPEN && S_ISREG(st->st_mode) && !settled(st)) ||
        (note = claim(s->log, &turn)) == NULL) {
        return false;
    }
    note->dev = st->st_dev;
    note->ino = st->st_ino;
    note->size = st->st_size;
    note->mtime = nanoseconds(st->st_mtim);
    note->ctime = nanoseconds(st->st_ctim);
    note->mode = st->st_mode;
    note->pid = (uint32_t)vr_own_pid();
    note->flags = (uint32_t)s->flags;
    note->look = s->look;
    note->follow = s->follow;
    memcpy(mempcpy(note->text, s->path, s->size), s->canonical, canonical_size);
    __atomic_store_n(&note->turn, turn, __ATOMIC_SEQ_CST);
    // If the supervisor began to read the log meanwhile, it may have missed this note, and gone on
    // to let another thread change the file.
    return __atomic_load_n(&s->log->readings, __ATOMIC_SEQ_CST) == s->readings;
}
