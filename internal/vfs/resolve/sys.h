// System calls without libc. They return -errno, and touch no other state.
#ifndef VR_SYS_H
#define VR_SYS_H

#include <sys/syscall.h>

// The seccomp filter lets a call pass when the low half of its sixth argument
// is this cookie XOR the address of the next instruction. A register that
// still holds the value, as in a signal handler, thus marks no other call.
#define VR_COOKIE 0x76726674

#if defined(__x86_64__)

#define VR_INSTRUCTION(mark, sixth)                              \
    register long r10 __asm__("r10") = d;                        \
    register long r8 __asm__("r8") = e;                          \
    register long r9 __asm__("r9") = (sixth);                    \
    __asm__ volatile(mark "syscall\n1:"                          \
                     : "+a"(number), "+r"(r9)                    \
                     : "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8) \
                     : "rcx", "r11", "memory", "cc");            \
    return number
#define VR_MARK "lea 1f(%%rip), %%r11\nxor %%r11, %%r9\n"

#elif defined(__aarch64__)

#define VR_INSTRUCTION(mark, sixth)                                \
    register long x8 __asm__("x8") = number;                       \
    register long x0 __asm__("x0") = a;                            \
    register long x1 __asm__("x1") = b;                            \
    register long x2 __asm__("x2") = c;                            \
    register long x3 __asm__("x3") = d;                            \
    register long x4 __asm__("x4") = e;                            \
    register long x5 __asm__("x5") = (sixth);                      \
    __asm__ volatile(mark "svc 0\n1:"                              \
                     : "+r"(x0), "+r"(x5)                          \
                     : "r"(x8), "r"(x1), "r"(x2), "r"(x3), "r"(x4) \
                     : "x9", "memory", "cc");                      \
    return x0
#define VR_MARK "adr x9, 1f\neor x5, x5, x9\n"

#else
#error "vrift runs on x86-64 and arm64"
#endif

#ifdef __clang_analyzer__ // which must assume that the kernel writes through pointers
long vr_unmarked(long number, long a, long b, long c, long d, long e, long f);
long vr_marked(long number, long a, long b, long c, long d, long e);
#else

// A call that the filter traps, if it is of a trapped kind.
static inline long vr_unmarked(long number, long a, long b, long c, long d, long e, long f) {
    VR_INSTRUCTION("", f);
}

// A call that goes straight to the kernel.
static inline long vr_marked(long number, long a, long b, long c, long d, long e) {
    VR_INSTRUCTION(VR_MARK, VR_COOKIE);
}

#endif

// vr_sys(SYS_name, arguments...) makes a marked call with up to five arguments.
#define vr_sys(...) VR_PAD_MARKED(__VA_ARGS__, 0, 0, 0, 0, 0, 0)
#define VR_PAD_MARKED(number, a, b, c, d, e, ...) \
    vr_marked(number, (long)(a), (long)(b), (long)(c), (long)(d), (long)(e))

#endif
