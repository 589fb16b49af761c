// interrupt restart|eintr|stop DIR: makes calls that must happen exactly once, while a child
// sends signals: caught ones with or without SA_RESTART, or SIGSTOP and SIGCONT.
#include "probe.h"

#include <dirent.h>
#include <signal.h>
#include <sys/prctl.h>

enum { ROUNDS = 30 };
static volatile sig_atomic_t caught;

static void count(int signal) {
    (void)signal;
    caught = 1;
}

static void pester(int signal) {
    pid_t target = getpid();
    if (fork() != 0)
        return;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    for (unsigned i = 0; getppid() == target; i++) {
        kill(target, signal);
        kill(target, SIGCONT);
        usleep(i * 37 % 1500);
    }
    _exit(0);
}

// A call that ends with EINTR must have had no effect.
#define AGAIN TEMP_FAILURE_RETRY

static void work(const char *dir) {
    char name[16];
    struct stat st;
    int lowest = dup(0);
    CHECK(close(lowest) == 0 && AGAIN(mkdir(dir, 0755)) == 0);
    for (int i = 0; i < ROUNDS; i++) {
        (void)snprintf(name, sizeof name, "%d", i);
        CHECK(AGAIN(chdir(dir)) == 0 && AGAIN(mkdir(name, 0755)) == 0);
        CHECK(AGAIN(mkdir(name, 0755)) < 0 && errno == EEXIST);
        CHECK(AGAIN(chdir(name)) == 0);
        int fd = (int)AGAIN(open("new", O_WRONLY | O_CREAT | O_EXCL, 0644));
        CHECK(fd == lowest && write(fd, "x", 1) == 1 && close(fd) == 0);
        CHECK(AGAIN(rename("new", "old")) == 0);
        CHECK(AGAIN(stat("old", &st)) == 0 && st.st_size == 1);
        CHECK(AGAIN(unlink("old")) == 0);
    }
    int fd = (int)AGAIN(open(dir, O_RDONLY | O_DIRECTORY)), entries = 0;
    long one[4]; // room for a single entry
    while (AGAIN(getdents64(fd, one, sizeof one)) > 0)
        entries++;
    CHECK(entries == ROUNDS + 2);
}

static void storm(const char *dir, int signal, int flags) {
    sigset_t mask;
    struct sigaction action = {.sa_handler = count, .sa_flags = flags};
    CHECK(sigaction(signal == SIGSTOP ? SIGCONT : signal, &action, NULL) == 0);
    pester(signal);
    while (!caught)
        usleep(100);
    work(dir);
    CHECK(sigprocmask(SIG_BLOCK, NULL, &mask) == 0 && !sigismember(&mask, SIGUSR1));
}

static void restart(const char *dir) {
    storm(dir, SIGUSR1, SA_RESTART);
}

static void eintr(const char *dir) {
    storm(dir, SIGUSR1, 0);
}

static void stop(const char *dir) {
    storm(dir, SIGSTOP, SA_RESTART);
}

int main(int argc, char **argv) {
    static const struct part parts[] = {
        {"restart", restart}, {"eintr", eintr}, {"stop", stop}, {0}};
    return run_part(parts, argc, argv);
}
