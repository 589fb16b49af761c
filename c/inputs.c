// Variables. The process cache leaves some out of its key, and must hear if a
// recorded program asks for one of those all the same.
#include "shim.h"

#include <sys/auxv.h>

const char *vr_variable(const char *name) {
    size_t length = strlen(name);
    for (char **entry = environ; length > 0 && entry != NULL && *entry != NULL; entry++) {
        if (**entry == *name && strncmp(*entry, name, length) == 0 && (*entry)[length] == '=') {
            return *entry + length + 1;
        }
    }
    return NULL;
}

static bool is_watched(const char *name) {
    for (const char *pattern = vr_self.watched; *pattern != '\0';) {
        size_t length = strlen(pattern);
        if (pattern[length - 1] == '*' ? strncmp(name, pattern, length - 1) == 0
                                       : strcmp(name, pattern) == 0) {
            return true;
        }
        pattern += length + 1;
    }
    return false;
}

// Whether this question from this place is news. A collision only repeats a report.
static bool is_news(const char *name, const void *caller) {
    static uint64_t asked[64];
    uint64_t question = vr_mix(vr_text_hash(0, name, strlen(name)), (uintptr_t)caller) | 1;
    return __atomic_exchange_n(&asked[question >> 58], question, __ATOMIC_RELAXED) != question;
}

static char *get(const char *name, const void *caller) {
    if (vr_mode() == VR_MODE_RECORDED && is_watched(name) && is_news(name, caller)) {
        vr_ask(VR_ASK_GETENV, (long)name, (long)caller);
    }
    return (char *)vr_variable(name);
}

typedef char *getter(const char *name);

VR_EXPORT_BARE(char *, getenv, (const char *name)) {
    static void *next;
    return vr_stands_aside() ? ((getter *)vr_next(&next, "getenv"))(name)
                             : get(name, __builtin_return_address(0));
}

VR_EXPORT_BARE(char *, secure_getenv, (const char *name)) {
    static void *next;
    if (vr_stands_aside()) {
        return ((getter *)vr_next(&next, "secure_getenv"))(name);
    }
    return getauxval(AT_SECURE) ? NULL : get(name, __builtin_return_address(0));
}
