// Whether a caller's pointer may be followed. The kernel answers a bad one with
// EFAULT, where the shim would crash. The stack, the heap and the program's own
// image are known to be there; any other page takes one cheap system call.
#include "shim.h"

#include <link.h>
#include <pthread.h>
#include <sys/auxv.h>

enum { PAGE = 4096, WORD = 8, LARGEST_STACK = 8 << 20 };

extern void *__curbrk;

static uintptr_t stack_top, heap_start, image_base;
static const ElfW(Phdr) * segments;
static size_t segment_count;

__attribute__((constructor)) static void find_ranges(void) {
    stack_top = getauxval(AT_EXECFN);
    heap_start = (uintptr_t)sbrk(0);
    segments = (const ElfW(Phdr) *)getauxval(AT_PHDR);
    size_t count = getauxval(AT_PHNUM);
    if (count > 0 && segments->p_type == PT_PHDR) {
        image_base = (uintptr_t)segments - segments->p_vaddr;
        __atomic_store_n(&segment_count, count, __ATOMIC_RELEASE);
    }
}

// Returns the end of the stack or heap that holds an address, or 0.
static inline uintptr_t end_of_data(uintptr_t at) {
    uintptr_t frame = (uintptr_t)__builtin_frame_address(0);
    if (heap_start != 0 && at >= heap_start && at < (uintptr_t)__curbrk) {
        return (uintptr_t)__curbrk;
    }
    // A thread's descriptor lies at the top of its stack.
    uintptr_t top = stack_top - frame < LARGEST_STACK ? stack_top : (uintptr_t)pthread_self();
    return top - frame < LARGEST_STACK && at >= frame && at < top ? top : 0;
}

static bool in_image(uintptr_t at) {
    for (size_t i = 0; i < __atomic_load_n(&segment_count, __ATOMIC_ACQUIRE); i++) {
        const ElfW(Phdr) *s = &segments[i];
        if (s->p_type == PT_LOAD && (s->p_flags & PF_R) &&
            at - image_base - s->p_vaddr < s->p_memsz) {
            return true;
        }
    }
    return false;
}

// The kernel fetches a signal set before it refuses the operation -1.
static inline bool page_readable(uintptr_t at) {
    return end_of_data(at) != 0 || in_image(at) ||
           (at >= PAGE &&
            vr_sys(SYS_rt_sigprocmask, -1, at & ~(uintptr_t)(WORD - 1), 0, WORD) == -EINVAL);
}

bool vr_readable(const void *start, size_t size) {
    return page_readable((uintptr_t)start) && page_readable((uintptr_t)start + size - 1);
}

bool vr_is_path(const char *path) {
    for (const char *at = path;
         (uintptr_t)at - (uintptr_t)path < PATH_MAX && page_readable((uintptr_t)at);) {
        size_t rest = PAGE - (uintptr_t)at % PAGE;
        if (strnlen(at, rest) < rest) {
            return true;
        }
        at += rest;
    }
    return false;
}

bool vr_writable(void *start, size_t size) {
    uintptr_t at = (uintptr_t)start;
    uintptr_t end = end_of_data(at);
    if (end != 0 && end - at >= size) {
        return true;
    }
    return at >= PAGE && size >= WORD &&
           vr_sys(SYS_rt_sigprocmask, 0, 0, at + size - WORD, WORD) == 0 &&
           (at / PAGE == (at + size - WORD) / PAGE ||
            vr_sys(SYS_rt_sigprocmask, 0, 0, at, WORD) == 0);
}
