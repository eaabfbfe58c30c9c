/* Runs a command under a seccomp filter that allows only the system calls named in a file.
 * Usage: confine kill|refuse FILE COMMAND... */
#include "roots/common.h"

#include <seccomp.h>

int main(int argc, char **argv)
{
    MUST(argc > 3);
    bool kills = strcmp(argv[1], "kill") == 0;
    scmp_filter_ctx filter = seccomp_init(kills ? SCMP_ACT_KILL_PROCESS : SCMP_ACT_ERRNO(ENOSYS));
    FILE *names = fopen(argv[2], "re");
    MUST(filter && names);
    for (char name[64]; fscanf(names, "%63s", name) == 1;) {
        int number = seccomp_syscall_resolve_name(name);
        if (name[0] == '#')
            MUST(fscanf(names, "%*[^\n]") == 0);
        else if (number >= 0)
            MUST(seccomp_rule_add(filter, SCMP_ACT_ALLOW, number, 0) == 0);
    }
    NEEDS(seccomp_load(filter) == 0);
    execv(argv[3], argv + 3);
    return 127;
}
