/* Runs a command under a seccomp filter, as a container does, that makes one system call fail.
 * Usage: refuse NUMBER COMMAND... */
#include "roots/common.h"

int main(int argc, char **argv)
{
    MUST(argc > 2);
    install_filter(atoi(argv[1]), SECCOMP_RET_ERRNO | ENOSYS);
    execv(argv[2], argv + 2);
    return 127;
}
