// linger FILE CMD: maps FILE and closes it, and writes "before", runs the shell
// command CMD, and writes "after!" through the mapping.
#include "probe.h"

#include <sys/mman.h>

int main(int argc, char **argv) {
    CHECK(argc == 3);
    int fd = open(argv[1], O_RDWR | O_CREAT, 0644);
    CHECK(fd >= 0 && ftruncate(fd, 6) == 0);
    char *bytes = mmap(NULL, 6, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    CHECK(bytes != MAP_FAILED && close(fd) == 0);
    memcpy(bytes, (char[]){'b', 'e', 'f', 'o', 'r', 'e'}, 6);
    pid_t child = fork();
    if (child == 0) {
        CHECK(execlp("sh", "sh", "-ec", argv[2], NULL) == 0);
    }
    await_success(child);
    memcpy(bytes, (char[]){'a', 'f', 't', 'e', 'r', '!'}, 6);
    return 0;
}
