#include "interp.h"

#include <signal.h>
#include <stdint.h>
#include <sys/mman.h>

static int slots[SLOTS];

long kernel(long nr, long a, long b, long c, long d, long e, long f) {
#ifdef VIA_RAW
    long result;
#if defined(__x86_64__)
    register long r10 __asm__("r10") = d, r8 __asm__("r8") = e, r9 __asm__("r9") = f;
    __asm__ volatile("syscall"
                     : "=a"(result)
                     : "a"(nr), "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9)
                     : "rcx", "r11", "memory");
#else
    register long x8 __asm__("x8") = nr, x0 __asm__("x0") = a, x1 __asm__("x1") = b;
    register long x2 __asm__("x2") = c, x3 __asm__("x3") = d, x4 __asm__("x4") = e;
    register long x5 __asm__("x5") = f;
    __asm__ volatile("svc 0"
                     : "+r"(x0)
                     : "r"(x8), "r"(x1), "r"(x2), "r"(x3), "r"(x4), "r"(x5)
                     : "memory");
    result = x0;
#endif
    if (result < 0 && result > -4096) {
        errno = (int)-result;
        return -1;
    }
    return result;
#else
    return syscall(nr, a, b, c, d, e, f);
#endif
}

long keep(long slot, long fd) {
    if (slots[slot] >= 0)
        release(slots[slot], 0);
    slots[slot] = (int)fd;
    return fd;
}

long release(long fd, long result) {
    int saved = errno;
    CALL(close, (int)fd);
    errno = saved;
    return result;
}

void print_text(const char *label, const char *text, size_t length) {
    printf(" %s=", label);
    for (size_t i = 0; i < length; i++) {
        unsigned char c = (unsigned char)text[i];
        if (c <= ' ' || c > '~' || c == '%' || c == ';')
            printf("%%%02X", c);
        else
            putchar(c);
    }
}

void print_digest(const void *data, size_t length) {
    uint32_t hash = 2166136261U;
    for (size_t i = 0; i < length; i++)
        hash = (hash ^ ((const unsigned char *)data)[i]) * 16777619U;
    printf(" data=%zu:%08x", length, hash);
}

long print_contents(int fd) {
    static char data[1 << 20];
    size_t length = 0;
    long n;
    while ((n = CALL(read, fd, data + length, sizeof data - length)) > 0)
        length += (size_t)n;
    if (n == 0)
        print_digest(data, length);
    return n;
}

// unescape decodes %XX in place. A lone '%' is the empty string.
static char *unescape(char *word) {
    char *out = word;
    for (const char *in = word; *in; in++) {
        if (*in != '%') {
            *out++ = *in;
        } else if (in[1] && in[2]) {
            *out++ = (char)strtol((char[]){in[1], in[2], 0}, NULL, 16);
            in += 2;
        }
    }
    *out = 0;
    return word;
}

char *forbidden(void) {
    static char *pages;
    size_t size = (size_t)getpagesize();
    if (!pages) {
        pages = mmap(NULL, 2 * size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        memset(pages, 'a', size);
        mprotect(pages + size, size, PROT_NONE);
    }
    return pages + size;
}

static struct arg parse(char *word) {
    struct arg a = {.text = unescape(word), .fd = -1};
    for (const char *part = a.text; *part; part += *part == '|') {
        size_t length = strcspn(part, "|");
        long value;
        a.number |= constant(part, length, &value) ? value : strtol(part, NULL, 0);
        part += length;
    }
    if (strcmp(a.text, "-") == 0)
        a.fd = NO_DIR;
    else if (strcmp(a.text, "cwd") == 0)
        a.fd = AT_FDCWD;
    else if (a.number >= 0 && a.number < SLOTS)
        a.fd = slots[a.number];
    if (strcmp(word, "!null") == 0)
        a.text = NULL;
    else if (strcmp(word, "!unmapped") == 0)
        a.text = forbidden();
    else if (strcmp(word, "!unended") == 0)
        a.text = forbidden() - 3;
    return a;
}

static const struct operation *find(const char *name) {
    static const struct operation *const tables[] = {name_operations, attribute_operations,
                                                     descriptor_operations, listing_operations,
                                                     process_operations};
    for (size_t i = 0; name && i < sizeof tables / sizeof tables[0]; i++)
        for (const struct operation *op = tables[i]; op->name; op++)
            if (strcmp(op->name, name) == 0)
                return op;
    return NULL;
}

static volatile sig_atomic_t too_large;
static void on_too_large(int number) {
    too_large = number;
}

int main(void) {
    static char line[1 << 16];
    memset(slots, -1, sizeof slots);
    (void)signal(SIGPIPE, SIG_IGN);
    (void)signal(SIGXFSZ, on_too_large);
    while (fgets(line, sizeof line, stdin)) {
        const struct operation *op = find(strtok(line, " \n"));
        if (!op) {
            (void)fprintf(stderr, "interp: unknown operation %s\n", line);
            return 2;
        }
        struct arg args[MAX_ARGS] = {0};
        char *word;
        for (int i = 0; i < MAX_ARGS && (word = strtok(NULL, " \n")); i++)
            args[i] = parse(word);
        long result = op->run(args);
        if (too_large)
            printf(" SIGXFSZ");
        too_large = 0;
        if (result < 0)
            printf(" %s\n", strerrorname_np(errno));
        else
            printf(" ok=%ld\n", result);
        (void)fflush(stdout);
    }
    return 0;
}
