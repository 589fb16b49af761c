// Tells which commands of a build tool build nothing, from the rules that
// `vrift enable` writes for each toolchain.Driver. After a heading, each line of
// those is a kind, a space and a word.
#ifndef VR_RULES_H
#define VR_RULES_H

#include <stdbool.h>
#include <stdio.h>
#include <string.h>

static inline bool vr_has_rule(const char *rules, const char *kind, const char *word, size_t size) {
    char line[128];
    int length = snprintf(line, sizeof line, "\n%s %.*s\n", kind, (int)size, word);
    return length < (int)sizeof line && strstr(rules, line) != NULL;
}

enum vr_option { VR_OPTION_PLAIN, VR_OPTION_IDLE, VR_OPTION_TAKES_NEXT };

static inline enum vr_option vr_classify(const char *rules, const char *arg) {
    if (arg[1] == '-') {
        return vr_has_rule(rules, "idle", arg, strcspn(arg, "=")) ? VR_OPTION_IDLE
               : vr_has_rule(rules, "valued", arg, strlen(arg))   ? VR_OPTION_TAKES_NEXT
                                                                  : VR_OPTION_PLAIN;
    }
    for (const char *letter = arg + 1; *letter != '\0'; letter++) {
        const char option[] = {'-', *letter, '\0'};
        if (vr_has_rule(rules, "idle", option, 2)) {
            return VR_OPTION_IDLE;
        }
        if (vr_has_rule(rules, "valued", option, 2)) {
            return letter[1] == '\0' ? VR_OPTION_TAKES_NEXT : VR_OPTION_PLAIN;
        }
    }
    return VR_OPTION_PLAIN;
}

static inline bool vr_builds_nothing(const char *rules, char **args) {
    bool awaits_command = strstr(rules, "\ncommand ") != NULL;
    for (; *args != NULL && strcmp(*args, "--") != 0; args++) {
        const char *arg = *args;
        if (arg[0] == '-') {
            enum vr_option kind = vr_classify(rules, arg);
            if (kind == VR_OPTION_IDLE) {
                return true;
            }
            args += kind == VR_OPTION_TAKES_NEXT && args[1] != NULL && args[1][0] != '-';
        } else if (awaits_command && arg[0] != '+') { // rustup's +toolchain
            if (vr_has_rule(rules, "command", arg, strlen(arg))) {
                return true;
            }
            awaits_command = false;
        }
    }
    return awaits_command;
}

#endif
