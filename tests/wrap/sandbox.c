/* Programs that change what the collector may do. */
#include "wrap/collecting.h"

#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <linux/userfaultfd.h>
#include <sched.h>
#include <stddef.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>

/* Kills for calls that the collector, a growing heap and the wrappers make, but that writing
 * statistics does not. */
static struct sock_filter rules[] = {
    BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
    BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_madvise, 2, 0),
    BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_getdents64, 1, 0),
    BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_fstat, 0, 1),
    BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
    BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
};
static const struct sock_fprog filter = {COUNT_OF(rules), rules};

static void before_filter(void)
{
    leak_mib(2);
    MUST(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
}

static void under_filter(void)
{
    static void *message;
    int ends[2];
    message = make_block(0);
    MUST(pipe(ends) == 0 && write(ends[1], &message, sizeof message) == sizeof message);
    leak_mib(8);
}

static void filter_by_prctl(void)
{
    before_filter();
    MUST(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) == 0);
    under_filter();
}

static void filter_by_seccomp(void)
{
    before_filter();
    MUST(syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_TSYNC, &filter) == 0);
    under_filter();
}

static void probes_only(void)
{
    MUST(LIBC(syscall(SYS_seccomp, SECCOMP_SET_MODE_STRICT, 1, NULL)) == -EINVAL);
    MUST(LIBC(syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, NULL)) == -EFAULT);
    MUST(LIBC(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, NULL)) == -EFAULT);
    leak_mib(2);
}

static int return_at_once(void *unused)
{
    return unused != NULL;
}

static void process_sharing_memory(void)
{
    static char stack[1 << 16];
    leak_mib(2);
    pid_t child = clone(return_at_once, stack + sizeof stack, CLONE_VM | SIGCHLD, NULL);
    leak_mib(2);
    MUST(waitpid(child, NULL, 0) == child);
}

/* A kernel that refuses the descriptor has refused the collector too. */
static void own_userfaultfd(void)
{
    enum { SIZE = 1 << 16 };
    char *block = memset(aligned_alloc(SIZE, SIZE), 1, SIZE);
    leak_mib(8);
    int fd = (int)RAW(SYS_userfaultfd, O_CLOEXEC | UFFD_USER_MODE_ONLY);
    struct uffdio_register request = {{(uintptr_t)block, SIZE}, UFFDIO_REGISTER_MODE_MISSING, 0};
    if (fd >= 0) {
        MUST(ioctl(fd, UFFDIO_API, &(struct uffdio_api){.api = UFFD_API}) == 0);
        MUST(ioctl(fd, UFFDIO_REGISTER, &request) == 0);
    }
    leak_mib(4);
    MUST(block[0] == 1);
}

/* In a heap so big that the collector does not look for guards unasked. Kernels before 6.13 have
 * none. */
static void guard_in_block(void)
{
    enum { GUARD_INSTALL = 102, PAGE = LARGEST_PAGE, SIZE = 16 * PAGE };
    static char *volatile ballast, *volatile block;
    ballast = malloc(128 << 20);
    block = memset(aligned_alloc(PAGE, SIZE), 1, SIZE);
    leak_mib(2);
    MUST(madvise(block + PAGE, PAGE, GUARD_INSTALL) == 0 || errno == EINVAL);
    leak_mib(2);
    MUST(ballast != NULL && block[0] == 1);
}

SCENARIO_MAIN(SCENARIO(guard_in_block), SCENARIO(own_userfaultfd), SCENARIO(filter_by_prctl),
              SCENARIO(filter_by_seccomp), SCENARIO(probes_only), SCENARIO(process_sharing_memory))
