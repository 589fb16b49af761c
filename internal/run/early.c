// Starts the supervisor before the Go runtime starts here, so that the two
// start-ups overlap. They are half of what a run adds to a command.
#include <fcntl.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "../vfs/resolve/protocol.h"

int vr_early_socket = -1;
char vr_early_program[PATH_MAX];

static bool wanted(int count, char **args) {
    const char *enabled = getenv("VRIFT_ENABLED");
    char root[PATH_MAX];
    return count > 2 && (strcmp(args[1], "run") == 0 || strcmp(args[1], "wrapped") == 0) &&
           (enabled == NULL || strcmp(enabled, "0") != 0) &&
           syscall(SYS_readlinkat, VR_REQUEST_FD, VR_ASK_ROOT, root, 0) < 0 && // no run around this
           fcntl(0, F_GETFD) >= 0 && fcntl(1, F_GETFD) >= 0 && fcntl(2, F_GETFD) >= 0;
}

static bool find_sibling(void) {
    static const char name[] = "/vriftd";
    long length = readlink("/proc/self/exe", vr_early_program, PATH_MAX - sizeof name);
    char *slash = length > 0 ? memrchr(vr_early_program, '/', (size_t)length) : NULL;
    return slash != NULL && memcpy(slash, name, sizeof name) != NULL;
}

// As with control.StartSupervisor, it gets a process group of its own and no terminal.
__attribute__((constructor)) static void start_early(int count, char **args, char **env) {
    int pair[2];
    if (!wanted(count, args) || !find_sibling() ||
        socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair) < 0) {
        return;
    }
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    pid_t pid;
    posix_spawn_file_actions_init(&actions);
    posix_spawnattr_init(&attributes);
    if (posix_spawn_file_actions_adddup2(&actions, pair[1], 0) ||
        posix_spawn_file_actions_addopen(&actions, 1, "/dev/null", O_RDWR, 0) ||
        posix_spawn_file_actions_adddup2(&actions, 1, 2) ||
        posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETPGROUP) ||
        posix_spawn(&pid, vr_early_program, &actions, &attributes,
                    (char *[]){vr_early_program, "supervise", NULL}, env)) {
        close(pair[0]);
    } else {
        vr_early_socket = pair[0];
    }
    close(pair[1]);
    posix_spawn_file_actions_destroy(&actions);
}
