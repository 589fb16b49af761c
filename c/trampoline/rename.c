// Puts true paths in place of the fixed names in what a disguised command prints.
#include "trampoline.h"

// Returns how many bytes at the start of data agree with name.
static size_t agreeing(const char *data, size_t size, const char *name) {
    size_t n = 0;
    while (n < size && name[n] != '\0' && data[n] == name[n]) {
        n++;
    }
    return n;
}

long vr_write_true(int fd, const struct vr_disguise *disguise, const char *data, size_t size) {
    size_t written = 0, at = 0;
    long error = 0;
    for (bool undecided = false; at < size && !undecided && error == 0;) {
        size_t step = 1;
        for (int i = 0; i < 2 && data[at] == '/'; i++) {
            const struct vr_name *name = &disguise->names[i];
            size_t n = agreeing(data + at, size - at, name->fixed);
            if (n > 0 && name->fixed[n] == '\0') {
                error = vr_write_all(fd, data + written, at - written);
                error = error < 0 ? error : vr_write_all(fd, name->real, vr_length(name->real));
                written = at + n;
                step = n;
                break;
            }
            undecided = undecided || n == size - at;
        }
        at += undecided ? 0 : step;
    }
    error = error < 0 ? error : vr_write_all(fd, data + written, at - written);
    return error < 0 ? error : (long)(size - at);
}
