/* Runs a command as under a container's seccomp filter, on a kernel without PAGEMAP_SCAN. */
#include "roots/common.h"

int main(int argc, char **argv)
{
    MUST(argc > 1);
    install_filter(SYS_ioctl, SECCOMP_RET_ERRNO | ENOTTY);
    execv(argv[1], argv + 1);
    return 127;
}
