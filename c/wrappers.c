// The interposers that calls.def describes in full.
#include "shim.h"

#include <time.h>

typedef const char *str;
typedef void *ptr;
typedef char *const *list;

#define CWD AT_FDCWD
#define NOFOLLOW AT_SYMLINK_NOFOLLOW
#define VERSION __attribute__((unused)) int version // of struct stat; 64-bit systems have one

__attribute__((noreturn)) void __chk_fail(void);

static size_t vr_fits(size_t size, size_t room) {
    if (size > room) {
        __chk_fail();
    }
    return size;
}

#define VR_CALL(type, name, parameters, expression) \
    VR_EXPORT(type, name, parameters) {             \
        return (type)vr_result(expression);         \
    }

#define VR_RETRIED(type, name, parameters, arguments, failure)                       \
    VR_EXPORT(type, name, parameters) {                                              \
        for (int before = errno;; errno = before) {                                  \
            type result = VR_NEXT(name) arguments;                                   \
            if (result != (failure) || errno != EINTR || vr_mode() == VR_MODE_OFF) { \
                return result;                                                       \
            }                                                                        \
        }                                                                            \
    }

#define VR_CALENDAR(type, name, parameters, arguments) \
    VR_EXPORT(type, name, parameters) {                \
        if (vr_mode() == VR_MODE_RECORDED) {           \
            vr_ask(VR_ASK_CALENDAR, 0, 0);             \
        }                                              \
        return VR_NEXT(name) arguments;                \
    }

#include "calls.def"

VR_EXPORT_BARE(long, syscall, (long number, long a, long b, long c, long d, long e, long f)) {
    static void *next;
    if (vr_stands_aside()) {
        return ((__typeof__(&vr_entry_syscall))vr_next(&next, "syscall"))(number, a, b, c, d, e, f);
    }
    const void *caller = __builtin_return_address(0);
    if (number == SYS_clock_gettime || number == SYS_gettimeofday) {
        vr_tell_of_clock(caller, number == SYS_clock_gettime ? a : CLOCK_REALTIME);
    } else if (number == SYS_statx || number == SYS_newfstatat || number == SYS_fstat) {
        vr_tell_of_plugin(caller, number == SYS_fstat ? "fstat" : "fstatat", a, b);
    }
    switch (number) {
#define VR_SYSCALL(name, expression) \
    case SYS_##name:                 \
        return vr_result(expression);
#include "calls.def"
    default:
        return vr_result(vr_unmarked(number, a, b, c, d, e, f));
    }
}

// AddressSanitizer's shared runtime refuses to start behind any preloaded
// library, for fear of one that replaces malloc. The shim does not.
VR_EXPORT_BARE(const char *, __asan_default_options, (void)) {
    return "verify_asan_link_order=0";
}
