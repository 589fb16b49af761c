// contend PART DIR: processes race for the same names in DIR, where a real file system promises
// an outcome.
#include "probe.h"

#include <dirent.h>
#include <sys/file.h>
#include <sys/mman.h>

enum { RACERS = 4, ROUNDS = 100 };

static void race(const char *dir, void (*round)(int racer, int number)) {
    CHECK(chdir(dir) == 0);
    for (int racer = 0; racer < RACERS; racer++) {
        if (fork() == 0) {
            for (int number = 0; number < ROUNDS; number++) {
                round(racer, number);
                if (number % 10 == 0)
                    usleep(20000); // lets files fall idle, and be promoted
            }
            _exit(0);
        }
    }
    for (int racer = 0; racer < RACERS; racer++)
        await_success(-1);
}

static off_t size_of(const char *path) {
    struct stat st;
    CHECK(stat(path, &st) == 0);
    return st.st_size;
}

static void append(const char *path) {
    int fd = open(path, O_WRONLY | O_CREAT | O_APPEND, 0644);
    CHECK(fd >= 0 && write(fd, "x", 1) == 1 && close(fd) == 0);
}

static void claim(int racer, int number) {
    char name[16];
    (void)snprintf(name, sizeof name, "claim%d", number);
    int won = racer == 0   ? mkdir(name, 0755)
              : racer == 1 ? symlink("nowhere", name)
                           : open(name, O_WRONLY | O_CREAT | O_EXCL, 0644);
    CHECK(won >= 0 || errno == EEXIST);
    if (won > 0)
        close(won);
    if (won >= 0)
        append("wins");
    append("tries");
}

// Each name has one winner, and no appended byte is lost.
static void exclusive(const char *dir) {
    race(dir, claim);
    CHECK(size_of("wins") == ROUNDS && size_of("tries") == (off_t)RACERS * ROUNDS);
}

static void increment(int racer, int number) {
    (void)number;
    int lock = open("lock", O_RDONLY | O_CREAT, 0644);
    CHECK(lock >= 0 && flock(lock, LOCK_EX) == 0);
    int fd = open("counter", O_RDWR | O_CREAT, 0644), count = 0;
    CHECK(fd >= 0 && ftruncate(fd, sizeof count) == 0);
    if (racer % 2) {
        CHECK(read(fd, &count, sizeof count) == sizeof count && close(fd) == 0);
        count++;
        fd = open("counter", O_WRONLY | O_TRUNC);
        CHECK(write(fd, &count, sizeof count) == sizeof count && close(fd) == 0);
    } else {
        int *shared = mmap(NULL, sizeof count, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
        CHECK(shared != MAP_FAILED && close(fd) == 0);
        ++*shared;
        CHECK(munmap(shared, sizeof count) == 0);
    }
    CHECK(close(lock) == 0);
}

// A lock on a file that is only ever read still excludes.
static void locked(const char *dir) {
    int count;
    race(dir, increment);
    int fd = open("counter", O_RDONLY);
    CHECK(read(fd, &count, sizeof count) == sizeof count && count == RACERS * ROUNDS);
}

static void replace_or_read(int racer, int number) {
    char name[16], text[16];
    if (racer < 2) {
        (void)snprintf(name, sizeof name, "next%d", racer);
        write_file(name, number % 2 ? "odd" : "even");
        CHECK(rename(name, "current") == 0);
        return;
    }
    for (int i = 0; i < 20; i++) {
        struct stat st;
        int fd = open("current", O_RDONLY);
        CHECK(fd >= 0 && fstat(fd, &st) == 0 && read(fd, text, sizeof text) == st.st_size);
        CHECK(st.st_size >= 3 && size_of("current") >= 3 && close(fd) == 0);
    }
}

// A name that rename replaces is never missing, and never half written.
static void replaced(const char *dir) {
    CHECK(chdir(dir) == 0);
    write_file("current", "even");
    race(".", replace_or_read);
}

static void churn_or_list(int racer, int number) {
    char name[32];
    if (racer < 2) {
        (void)snprintf(name, sizeof name, "list/churn%d.%d", racer, number);
        write_file(name, "");
        CHECK(number % 3 == 0 || unlink(name) == 0);
        return;
    }
    int steady = 0;
    DIR *stream = opendir("list");
    CHECK(stream);
    for (const struct dirent *entry; (entry = readdir(stream));)
        steady += entry->d_name[0] == 's';
    CHECK(steady == 1500 && closedir(stream) == 0);
}

// A listing has each entry once that was there throughout, even as it is emptied.
static void listed(const char *dir) {
    char name[64];
    CHECK(chdir(dir) == 0 && mkdir("list", 0755) == 0);
    for (int i = 0; i < 1500; i++) {
        (void)snprintf(name, sizeof name, "list/steady-with-a-long-name-%d", i);
        write_file(name, "");
    }
    race(".", churn_or_list);
    DIR *stream = opendir("list");
    CHECK(stream);
    for (const struct dirent *entry; (entry = readdir(stream));)
        CHECK(entry->d_name[0] == '.' || unlinkat(dirfd(stream), entry->d_name, 0) == 0);
    CHECK(closedir(stream) == 0 && rmdir("list") == 0);
}

int main(int argc, char **argv) {
    static const struct part parts[] = {
        {"exclusive", exclusive},
        {"locked", locked},
        {"replaced", replaced},
        {"listed", listed},
        {0},
    };
    return run_part(parts, argc, argv);
}
