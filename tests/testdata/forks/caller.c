/* Passes its first argument, or NULL, to the C library and prints the answer.
 * A second argument is a path that must exist afterwards. */
#include <stdio.h>
#include <unistd.h>

#include "../../../bindings/c/vrift_workspace.h"

int main(int argc, char **argv) {
    char *answer = vrift_call(argc > 1 ? argv[1] : NULL);
    int failed = puts(answer) < 0;
    vrift_free(answer);
    return failed || (argc > 2 && access(argv[2], F_OK) != 0);
}
