/* Passes its argument, or NULL, to the C library and prints the answer. */
#include <stdio.h>

#include "../../../bindings/c/vrift_workspace.h"

int main(int argc, char **argv) {
    char *answer = vrift_call(argc > 1 ? argv[1] : NULL);
    int failed = puts(answer) < 0;
    vrift_free(answer);
    return failed;
}
