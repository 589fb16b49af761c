// A compiler wrapper that returns at once, to measure what Cargo and its build scripts cost by
// themselves. In place of compiling, it links the command's outputs from the checkout FLOOR_MODEL,
// which is built already, into FLOOR_ROOT. A query, such as `rustc -vV`, runs for real.
#include <errno.h>
#include <glob.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

// Returns what follows prefix in text, or NULL.
static const char *after(const char *text, const char *prefix) {
    return text != NULL && strncmp(text, prefix, strlen(prefix)) == 0 ? text + strlen(prefix)
                                                                      : NULL;
}

// Links the model's files that match a pattern below the root. Returns whether there were any.
static bool link_outputs(const char *model, const char *root, const char *pattern) {
    char path[PATH_MAX];
    glob_t found;
    snprintf(path, sizeof path, "%s%s", model, pattern);
    if (glob(path, GLOB_NOSORT, NULL, &found) != 0) {
        return false;
    }
    for (size_t i = 0; i < found.gl_pathc; i++) {
        snprintf(path, sizeof path, "%s%s", root, after(found.gl_pathv[i], model));
        if (link(found.gl_pathv[i], path) != 0 && errno != EEXIST) {
            perror(path);
            _exit(1);
        }
    }
    globfree(&found);
    return true;
}

int main(int argc, char **argv) {
    const char *model = getenv("FLOOR_MODEL"), *root = getenv("FLOOR_ROOT");
    const char *dir = NULL, *hash = NULL, *object = NULL;
    if (argc < 2 || model == NULL || root == NULL) {
        fputs("usage: FLOOR_MODEL=DIR FLOOR_ROOT=DIR floor COMPILER ARGUMENT...\n", stderr);
        return 2;
    }
    for (int i = 2; i + 1 < argc; i++) {
        if (strcmp(argv[i], "--out-dir") == 0) {
            dir = after(argv[i + 1], root);
        } else if (strcmp(argv[i], "-o") == 0) {
            object = after(argv[i + 1], root);
        } else if (hash == NULL && after(argv[i + 1], "metadata=") != NULL) {
            hash = ""; // a unit whose files have no suffix has its directory to itself
        } else if (after(argv[i + 1], "extra-filename=") != NULL) {
            hash = after(argv[i + 1], "extra-filename=");
        }
    }
    if (dir != NULL && hash != NULL) {
        char pattern[PATH_MAX];
        snprintf(pattern, sizeof pattern, "%s/*%s*", dir, hash);
        if (!link_outputs(model, root, pattern)) {
            fprintf(stderr, "floor: %s has no %s\n", model, pattern);
            return 1;
        }
        return 0;
    }
    // A build script's probe of rustc may get any answer, since nothing is compiled after it.
    if (dir != NULL || (object != NULL && link_outputs(model, root, object))) {
        return 0;
    }
    execvp(argv[1], argv + 1);
    perror(argv[1]);
    return 127;
}
