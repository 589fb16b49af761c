// fileops KIND COUNT ARG…: repeats an operation and prints the seconds that one takes.
#include <fcntl.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

static char block[4096];

static int stat_file(char **args, long turn) {
    struct stat st;
    return stat(args[turn % 64], &st) == 0 && st.st_size > 0;
}

static int read_file(char **args, long turn) {
    int fd = open(args[turn % 64], O_RDONLY);
    return read(fd, block, sizeof block) > 0 && close(fd) == 0;
}

static int write_block(char **args, long turn) {
    static int fd;
    if (turn == 0)
        fd = open(args[0], O_WRONLY | O_CREAT | O_EXCL, 0644);
    return write(fd, block, sizeof block) == sizeof block;
}

static int create_file(char **args, long turn) {
    char path[4096];
    (void)snprintf(path, sizeof path, "%s.%ld", args[0], turn);
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL, 0644);
    return write(fd, block, sizeof block) == sizeof block && close(fd) == 0;
}

static int run_command(char **args, long turn) {
    pid_t child;
    int status;
    (void)turn;
    return posix_spawnp(&child, args[0], NULL, NULL, args, environ) == 0 &&
           waitpid(child, &status, 0) == child && status == 0;
}

static double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return (double)t.tv_sec + (double)t.tv_nsec / 1e9;
}

int main(int argc, char **argv) {
    static const struct {
        const char *name;
        int (*once)(char **args, long turn);
        int args;
    } kinds[] = {{"stat", stat_file, 64},
                 {"read", read_file, 64},
                 {"write", write_block, 1},
                 {"create", create_file, 1},
                 {"run", run_command, 1}};
    for (size_t k = 0; k < sizeof kinds / sizeof kinds[0]; k++) {
        if (argc < 3 + kinds[k].args || strcmp(argv[1], kinds[k].name) != 0)
            continue;
        long count = strtol(argv[2], NULL, 10);
        double start = now();
        for (long turn = 0; turn < count; turn++) {
            if (!kinds[k].once(argv + 3, turn)) {
                perror(argv[1]);
                return 1;
            }
        }
        printf("%.12f\n", (now() - start) / (double)count);
        return 0;
    }
    return 2;
}
