// What a recorded program learns without naming a file: its variables, the time and
// its directory. The process cache also wants to know which calls come from a
// plug-in, which is any code that the program has loaded since it started.
#include "shim.h"

#include <link.h>
#include <stdlib.h>
#include <sys/auxv.h>
#include <sys/time.h>
#include <time.h>

const char *vr_variable(const char *name) {
    size_t length = strlen(name);
    for (char **entry = environ; length > 0 && entry != NULL && *entry != NULL; entry++) {
        if (**entry == *name && strncmp(*entry, name, length) == 0 && (*entry)[length] == '=') {
            return *entry + length + 1;
        }
    }
    return NULL;
}

// The code that the process started with. A program with more libraries than fit
// has the rest taken for plug-ins, which errs on the safe side.
enum { MAX_RANGES = 128 };
static struct { uintptr_t start, size; } ranges[MAX_RANGES];
static size_t range_count;

static int add_ranges(struct dl_phdr_info *object, size_t size, void *count) {
    (void)size;
    for (size_t i = 0, *n = count; i < object->dlpi_phnum && *n < MAX_RANGES; i++) {
        const ElfW(Phdr) *segment = &object->dlpi_phdr[i];
        if (segment->p_type == PT_LOAD && (segment->p_flags & PF_X)) {
            ranges[*n].start = object->dlpi_addr + segment->p_vaddr;
            ranges[(*n)++].size = segment->p_memsz;
        }
    }
    return 0;
}

// libc's clocks. Looking them up may allocate, and allocators read the clock, so
// until that is done the kernel is asked.
static int (*next_clock_gettime)(clockid_t, struct timespec *);
static int (*next_gettimeofday)(struct timeval *, void *);
static time_t (*next_time)(time_t *);

__attribute__((constructor)) static void start(void) {
    vr_next((void **)&next_clock_gettime, "clock_gettime");
    vr_next((void **)&next_gettimeofday, "gettimeofday");
    vr_next((void **)&next_time, "time");
    if (vr_mode() == VR_MODE_RECORDED) {
        size_t count = 0;
        dl_iterate_phdr(add_ranges, &count);
        __atomic_store_n(&range_count, count, __ATOMIC_RELEASE);
    }
}

static bool is_plugin(const void *caller) {
    size_t count = __atomic_load_n(&range_count, __ATOMIC_ACQUIRE);
    for (size_t i = 0; i < count; i++) {
        if ((uintptr_t)caller - ranges[i].start < ranges[i].size) {
            return false;
        }
    }
    return count > 0 && vr_mode() == VR_MODE_RECORDED;
}

static void tell(const void *caller, const char *function, long first, long second) {
    struct vr_plugin_call call = {(uintptr_t)function, {(uint64_t)first, (uint64_t)second}};
    vr_ask(VR_ASK_PLUGIN, (long)&call, (long)caller);
}

bool vr_tell_of_plugin(const void *caller, const char *function, long first, long second) {
    bool plugin = is_plugin(caller);
    if (plugin) {
        tell(caller, function, first, second);
    }
    return plugin;
}

// Whether this caller has not yet been reported as asking about this name. A hash collision only
// repeats a report.
static bool is_news(const char *name, const void *caller) {
    static uint64_t asked[64];
    uint64_t question = vr_mix(vr_text_hash(0, name, strlen(name)), (uintptr_t)caller) | 1;
    return __atomic_exchange_n(&asked[question >> 58], question, __ATOMIC_RELAXED) != question;
}

static char *get(const char *name, const void *caller) {
    if (vr_mode() == VR_MODE_RECORDED && is_news(name, caller) &&
        !vr_tell_of_plugin(caller, "getenv", (long)name, 0) && !vr_note_variable(name)) {
        vr_ask(VR_ASK_GETENV, (long)name, 0);
    }
    return (char *)vr_variable(name);
}

typedef char *getter(const char *name);

VR_EXPORT_BARE(char *, getenv, (const char *name)) {
    static void *next;
    return vr_stands_aside() ? ((getter *)vr_next(&next, "getenv"))(name)
                             : get(name, __builtin_return_address(0));
}

VR_EXPORT_BARE(char *, secure_getenv, (const char *name)) {
    static void *next;
    if (vr_stands_aside()) {
        return ((getter *)vr_next(&next, "secure_getenv"))(name);
    }
    return getauxval(AT_SECURE) ? NULL : get(name, __builtin_return_address(0));
}

void vr_tell_of_clock(const void *caller, long clock) {
    if ((clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE || clock == CLOCK_TAI) &&
        (vr_self.disguise.clocks ? vr_mode() == VR_MODE_RECORDED : is_plugin(caller)) &&
        is_news("time", caller)) {
        tell(caller, "time", 0, 0);
    }
}

VR_EXPORT_BARE(int, clock_gettime, (clockid_t clock, struct timespec *now)) {
    vr_tell_of_clock(__builtin_return_address(0), clock);
    return next_clock_gettime != NULL ? next_clock_gettime(clock, now)
                                      : (int)vr_result(vr_sys(SYS_clock_gettime, clock, now));
}

VR_EXPORT_BARE(int, gettimeofday, (struct timeval * now, void *zone)) {
    vr_tell_of_clock(__builtin_return_address(0), CLOCK_REALTIME);
    return next_gettimeofday != NULL ? next_gettimeofday(now, zone)
                                     : (int)vr_result(vr_sys(SYS_gettimeofday, now, zone));
}

VR_EXPORT_BARE(time_t, time, (time_t * out)) {
    struct timespec now = {0};
    vr_tell_of_clock(__builtin_return_address(0), CLOCK_REALTIME);
    if (next_time != NULL) {
        return next_time(out);
    }
    vr_sys(SYS_clock_gettime, CLOCK_REALTIME_COARSE, &now);
    return out != NULL ? *out = now.tv_sec : now.tv_sec;
}
