// vrift-wrap stands on PATH under the names of build tools; see package enable.
// It takes the wrappers' directory off PATH, and executes either the real tool or
// `vrift wrapped`. Whatever goes wrong, the real tool runs.
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/auxv.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "../../internal/vfs/resolve/protocol.h"
#include "rules.h"

// What makes a directory one of wrappers: it holds each tool's rules, and a link to vrift.
#define RULES "/.rules"

// Returns a new string. All memory is left to the exec.
static char *join(const char *first, const char *second, const char *third) {
    char *text;
    if (asprintf(&text, "%s%s%s", first, second, third) < 0) {
        perror("vrift-wrap");
        exit(126);
    }
    return text;
}

// Reads the start of a file as a string. Returns whether there was any.
static bool read_text(const char *path, char *text, size_t size) {
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    long length = fd >= 0 ? read(fd, text, size - 1) : 0;
    if (fd >= 0) {
        close(fd);
    }
    text[length > 0 ? length : 0] = '\0';
    return length > 0;
}

static bool is_other_program(const char *path) {
    struct stat own, st;
    return stat(path, &st) == 0 && S_ISREG(st.st_mode) && access(path, X_OK) == 0 &&
           (stat("/proc/self/exe", &own) < 0 || own.st_dev != st.st_dev || own.st_ino != st.st_ino);
}

// Takes all directories of wrappers off PATH, and returns the real tool, or NULL.
// One that comes before them on PATH is the last resort: it may be a version
// manager's shim, which has just passed the command on to this wrapper.
static char *leave_path(const char *name) {
    const char *path = getenv("PATH");
    char *rest = join(path != NULL ? path : "/bin:/usr/bin", "", ""), *kept = NULL;
    char *found[2] = {NULL, NULL}; // before the wrappers, and after
    bool passed = false;
    for (char *entry; (entry = strsep(&rest, ":")) != NULL;) {
        const char *dir = entry[0] != '\0' ? entry : ".";
        if (access(join(dir, RULES, "/version"), F_OK) == 0) {
            passed = true;
            continue;
        }
        kept = kept != NULL ? join(kept, ":", entry) : entry;
        char *candidate = join(dir, "/", name);
        if (found[passed] == NULL && is_other_program(candidate)) {
            found[passed] = candidate;
        }
    }
    if (passed) {
        setenv("PATH", kept != NULL ? kept : "", 1);
    }
    return found[1] != NULL ? found[1] : found[0];
}

// Whether a supervisor is among this process's ancestors. Unlike a variable, that
// outlasts `env -i`, and does not outlast the supervisor.
static bool is_supervised(void) {
    char root[PATH_MAX], path[32], stat[128];
    if (syscall(SYS_readlinkat, VR_REQUEST_FD, VR_ASK_ROOT, root, 0) >= 0) {
        return true;
    }
    for (long pid = getppid(); pid > 1;) {
        snprintf(path, sizeof path, "/proc/%ld/stat", pid);
        // pid (name) state parent ...
        const char *end = read_text(path, stat, sizeof stat) ? strrchr(stat, ')') : NULL;
        if (end == NULL || strstr(stat, " (vriftd) ") != NULL) {
            return end != NULL;
        }
        pid = strtol(end + strlen(") S "), NULL, 10);
    }
    return false;
}

static bool wants_vrift(const char *dir, const char *name, char **args) {
    static char rules[4096];
    const char *enabled = getenv("VRIFT_ENABLED");
    return (enabled == NULL || strcmp(enabled, "0") != 0) &&
           read_text(join(dir, RULES "/", "version"), rules, sizeof rules) &&
           strcmp(rules, "1\n") == 0 &&
           read_text(join(dir, RULES "/", name), rules, sizeof rules) &&
           !vr_builds_nothing(rules, args) && !is_supervised();
}

int main(int count, char **args) {
    const char *self = (const char *)getauxval(AT_EXECFN), *slash = strrchr(self, '/');
    const char *name = slash != NULL ? slash + 1 : self;
    char dir[PATH_MAX] = ".";
    if (slash != NULL) {
        snprintf(dir, sizeof dir, "%.*s", (int)(slash - self), self);
    }
    char *tool = count > 0 ? leave_path(name) : NULL;
    if (tool == NULL) {
        fprintf(stderr, "%s: command not found\n", name);
        return 127;
    }
    // Make and CMake pass their own path on to the builds that they start or generate.
    if (strchr(args[0], '/') != NULL) {
        args[0] = tool;
    }
    const char *last = getenv("_");
    if (last != NULL && strcmp(last, self) == 0) {
        setenv("_", tool, 1);
    }
    char **longer = calloc((size_t)count + 5, sizeof *longer);
    if (longer != NULL && wants_vrift(dir, name, args + 1)) {
        memcpy(longer, (char *[]){"vrift", "wrapped", dir, tool}, 4 * sizeof *longer);
        memcpy(longer + 4, args, (size_t)count * sizeof *args);
        execv(join(dir, RULES, "/vrift"), longer);
    }
    free(longer);
    execvp(tool, args);
    fprintf(stderr, "%s: %s\n", tool, strerror(errno));
    return errno == ENOENT ? 127 : 126;
}
