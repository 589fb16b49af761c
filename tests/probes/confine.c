// confine DIR… -- CMD…: runs CMD where Landlock lets it make files only below the DIRs.
#include "probe.h"

#include <linux/landlock.h>
#include <sys/prctl.h>

int main(int argc, char **argv) {
    __u64 making = LANDLOCK_ACCESS_FS_MAKE_REG | LANDLOCK_ACCESS_FS_MAKE_DIR;
    long rules = syscall(SYS_landlock_create_ruleset, &making, sizeof making, 0);
    CHECK(rules >= 0);
    int i = 1;
    for (; i < argc && strcmp(argv[i], "--") != 0; i++) {
        struct landlock_path_beneath_attr below = {making, open(argv[i], O_PATH | O_CLOEXEC)};
        CHECK(syscall(SYS_landlock_add_rule, rules, LANDLOCK_RULE_PATH_BENEATH, &below, 0) == 0);
    }
    CHECK(i + 1 < argc && prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    CHECK(syscall(SYS_landlock_restrict_self, rules, 0) == 0);
    CHECK(execvp(argv[i + 1], argv + i + 1) == 0);
}
