// host PART FILE: uses FILE, which holds "hello\n", from the awkward corners of a process.
#include "probe.h"

#include <dirent.h>
#include <libgen.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/time.h>

static const char *file;

static void use(void) {
    char text[8];
    struct stat st;
    CHECK(stat(file, &st) == 0 && st.st_size == 6);
    int fd = open(file, O_RDONLY);
    CHECK(fd >= 0 && fstat(fd, &st) == 0 && st.st_size == 6);
    CHECK(read(fd, text, sizeof text) == 6 && close(fd) == 0);
}

// A vfork child shares its parent's memory, and must leave no trace in it.
static void after_vfork(const char *path) {
    char before[PATH_MAX], after[PATH_MAX], copy[PATH_MAX];
    struct stat st, old;
    (void)snprintf(copy, sizeof copy, "%s", path);
    const char *dir = dirname(copy), *name = strrchr(path, '/') + 1;
    int other = open("/dev/null", O_RDWR), fd = open(path, O_RDONLY);
    CHECK(getcwd(before, sizeof before) && fstat(fd, &old) == 0);
    for (int i = 0; i < 20; i++) {
        pid_t child = vfork();
        if (child == 0) {
            if (dup2(fd, 0) == 0 && dup2(other, fd) == fd && dup2(fd, 1) == 1 &&
                dup2(0, other) == other && chdir(dir) == 0)
                execlp("cmp", "cmp", "-", name, NULL);
            _exit(1);
        }
        await_success(child);
        CHECK(lseek(fd, 0, SEEK_SET) == 0);
        CHECK(getcwd(after, sizeof after) && strcmp(before, after) == 0 && access(name, F_OK) < 0);
        CHECK(fstat(fd, &st) == 0 && st.st_ino == old.st_ino);
        CHECK(fstat(other, &st) == 0 && S_ISCHR(st.st_mode));
    }
}

static atomic_int stop;

static void *use_until_stopped(void *unused) {
    while (!stop)
        use();
    return unused;
}

// A fork can catch other threads anywhere, also on the smallest of stacks.
static void among_threads(const char *path) {
    pthread_t threads[3];
    pthread_attr_t small;
    file = path;
    CHECK(pthread_attr_init(&small) == 0);
    CHECK(pthread_attr_setstacksize(&small, PTHREAD_STACK_MIN) == 0);
    for (int i = 0; i < 3; i++)
        CHECK(pthread_create(&threads[i], &small, use_until_stopped, NULL) == 0);
    for (int i = 0; i < 50; i++) {
        pid_t child = fork();
        if (child == 0) {
            use();
            _exit(0);
        }
        await_success(child);
    }
    stop = 1;
    for (int i = 0; i < 3; i++)
        CHECK(pthread_join(threads[i], NULL) == 0);
}

static void on_alarm(int number) {
    int saved = errno;
    (void)number;
    use();
    errno = saved;
}

// File operations are never interrupted, nor done twice, and a handler may do its own.
static void under_signals(const char *path, int flags) {
    static char stack[32 << 10];
    char dir[PATH_MAX];
    file = path;
    (void)snprintf(dir, sizeof dir, "%s.d", path);
    struct sigaction action = {.sa_handler = on_alarm, .sa_flags = SA_ONSTACK | flags};
    CHECK(sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = sizeof stack}, NULL) == 0);
    CHECK(sigaction(SIGALRM, &action, NULL) == 0);
    CHECK(setitimer(ITIMER_REAL, &(struct itimerval){{0, 1000}, {0, 1000}}, NULL) == 0);
    for (int i = 0; i < 1000; i++) {
        use();
        CHECK(mkdir(dir, 0755) == 0);
        CHECK(rmdir(dir) == 0);
        int fd = open(dir, O_WRONLY | O_CREAT | O_EXCL, 0644);
        CHECK(fd == 3 && close(fd) == 0);
        CHECK(unlink(dir) == 0);
    }
}

static void restarting(const char *path) {
    under_signals(path, SA_RESTART);
}
static void interrupting(const char *path) {
    under_signals(path, 0);
}

// A number that was closed behind libc's back soon means another file.
static void closing_everything(const char *path) {
    struct stat st;
    file = path;
    CHECK(open(path, O_RDONLY) == 3);
    closefrom(3);
    use();
    FILE *stream = fopen(path, "r");
    CHECK(stream && fileno(stream) == 3 && fclose(stream) == 0);
    int ends[2];
    CHECK(pipe(ends) == 0 && ends[0] == 3 && fstat(3, &st) == 0 && S_ISFIFO(st.st_mode));
    CHECK(syscall(SYS_close_range, 0, ~0U, 0) == 0);
    use();
    CHECK(open(path, O_RDWR) == 0);
    use();
}

static void at_descriptor_limit(const char *path) {
    struct stat st;
    file = path;
    CHECK(setrlimit(RLIMIT_NOFILE, &(struct rlimit){4, 4}) == 0);
    use();
    CHECK(open(path, O_RDONLY) == 3);
    CHECK(open(path, O_RDONLY) < 0 && errno == EMFILE);
    CHECK(stat(path, &st) == 0 && fstat(3, &st) == 0 && st.st_size == 6);
}

// Success leaves errno alone, and a path may end where memory ends.
static void edges(const char *path) {
    struct stat st;
    file = path;
    errno = EDOM;
    use();
    CHECK(errno == EDOM);
    size_t page = (size_t)getpagesize(), size = strlen(path) + 1;
    char *pages = mmap(NULL, 2 * page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(pages != MAP_FAILED && mprotect(pages + page, page, PROT_NONE) == 0);
    file = memcpy(pages + page - size, path, size);
    use();
    CHECK(chmod(file, 0644) == 0);
    // Rust's standard library asks like this whether statx exists.
    CHECK(syscall(SYS_statx, 0, NULL, 0, STATX_ALL, NULL) < 0 && errno == EFAULT);
    const char *volatile null = NULL;
    // NOLINTNEXTLINE(clang-analyzer-core.NonNullParamChecker)
    CHECK(stat(null, &st) < 0 && errno == EFAULT);
}

int main(int argc, char **argv) {
    static const struct part parts[] = {
        {"vfork", after_vfork},
        {"threads", among_threads},
        {"restarting", restarting},
        {"interrupting", interrupting},
        {"close", closing_everything},
        {"limit", at_descriptor_limit},
        {"edges", edges},
        {0},
    };
    return run_part(parts, argc, argv);
}
