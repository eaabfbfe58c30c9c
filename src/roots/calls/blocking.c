/* Runs in the stop signal's handler. */
#include "roots/calls/blocking.h"

#include "os/arch/facts.h"

#include <fcntl.h>
#include <linux/futex.h>
#include <string.h>
#include <sys/syscall.h>
#include <time.h>

static const struct blocking_call calls[] = {
    [ARCH_SYS_pause] = {.wait = WAIT_UNTIMED},
    [SYS_rt_sigsuspend] = {WAIT_UNTIMED, .mask = 1},
    [SYS_msgrcv] = {.wait = WAIT_UNTIMED},
    [SYS_msgsnd] = {.wait = WAIT_UNTIMED},
    [SYS_semop] = {.wait = WAIT_UNTIMED},
    [SYS_getrandom] = {WAIT_UNTIMED, .seldom_waits = true},
    [SYS_wait4] = {.wait = WAIT_UNTIMED},
    [SYS_waitid] = {.wait = WAIT_UNTIMED},
    [SYS_flock] = {.wait = WAIT_UNTIMED},
    [SYS_fcntl] = {.wait = WAIT_UNTIMED},
    [SYS_openat] = {.wait = WAIT_UNTIMED},
    [SYS_mq_timedsend] = {.wait = WAIT_UNTIMED},
    [SYS_mq_timedreceive] = {.wait = WAIT_UNTIMED},
    [SYS_io_uring_enter] = {WAIT_UNTIMED, .mask = 5, .seldom_waits = true},

    [ARCH_SYS_poll] = {WAIT_MILLISECONDS, .timeout = 2},
    [ARCH_SYS_epoll_wait] = {WAIT_MILLISECONDS, .timeout = 3},
    [SYS_epoll_pwait] = {WAIT_MILLISECONDS, .timeout = 3, .mask = 5},
    [SYS_epoll_pwait2] = {WAIT_TIMESPEC, .timeout = 3, .mask = 5},
    [SYS_futex] = {WAIT_TIMESPEC, .timeout = 3},
    [SYS_rt_sigtimedwait] = {WAIT_TIMESPEC, .timeout = 2},
    [SYS_semtimedop] = {WAIT_TIMESPEC, .timeout = 3},
    [SYS_io_getevents] = {WAIT_TIMESPEC, .timeout = 4},
    [SYS_io_pgetevents] = {WAIT_TIMESPEC, .timeout = 4, .mask = 6, .mask_nested = true},
    [SYS_nanosleep] = {WAIT_SLEEP, .timeout = 0},
    [SYS_clock_nanosleep] = {WAIT_SLEEP, .timeout = 2},
    [SYS_ppoll] = {WAIT_TIMESPEC_LEFT, .timeout = 2, .mask = 4},
    [SYS_pselect6] = {WAIT_TIMESPEC_LEFT, .timeout = 4, .mask = 6, .mask_nested = true},
    [ARCH_SYS_select] = {WAIT_TIMEVAL_LEFT, .timeout = 4},

    [SYS_read] = {.wait = WAIT_RECEIVE},
    [SYS_readv] = {.wait = WAIT_RECEIVE},
    [SYS_preadv2] = {.wait = WAIT_RECEIVE},
    [SYS_recvfrom] = {.wait = WAIT_RECEIVE},
    [SYS_recvmsg] = {.wait = WAIT_RECEIVE},
    [SYS_recvmmsg] = {.wait = WAIT_RECEIVE},
    [SYS_accept] = {.wait = WAIT_RECEIVE},
    [SYS_accept4] = {.wait = WAIT_RECEIVE},
    [SYS_splice] = {.wait = WAIT_RECEIVE},
    [SYS_write] = {.wait = WAIT_SEND},
    [SYS_writev] = {.wait = WAIT_SEND},
    [SYS_pwritev2] = {.wait = WAIT_SEND},
    [SYS_sendto] = {.wait = WAIT_SEND},
    [SYS_sendmsg] = {.wait = WAIT_SEND},
    [SYS_sendmmsg] = {.wait = WAIT_SEND},
    [SYS_sendfile] = {.wait = WAIT_SEND},
    [SYS_connect] = {.wait = WAIT_SEND},
};

/* Not close, which has taken effect even if it fails. */
static bool is_file_call(long number)
{
    static const short numbers[] = {
        SYS_openat2,     SYS_fstat,        SYS_newfstatat,      SYS_statx,          SYS_statfs,
        SYS_fstatfs,     SYS_faccessat,    SYS_faccessat2,      SYS_readlinkat,     SYS_getdents64,
        SYS_chdir,       SYS_fchdir,       SYS_lseek,           SYS_pread64,        SYS_pwrite64,
        SYS_preadv,      SYS_pwritev,      SYS_copy_file_range, SYS_fsync,          SYS_fdatasync,
        SYS_syncfs,      SYS_truncate,     SYS_ftruncate,       SYS_fallocate,      SYS_mkdirat,
        SYS_mknodat,     SYS_unlinkat,     SYS_renameat,        SYS_renameat2,      SYS_linkat,
        SYS_symlinkat,   SYS_fchmod,       SYS_fchmodat,        SYS_fchown,         SYS_fchownat,
        SYS_utimensat,   SYS_getxattr,     SYS_lgetxattr,       SYS_fgetxattr,      SYS_setxattr,
        SYS_lsetxattr,   SYS_fsetxattr,    SYS_listxattr,       SYS_llistxattr,     SYS_flistxattr,
        SYS_removexattr, SYS_lremovexattr, SYS_fremovexattr,    ARCH_OLD_FILE_CALLS};
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        if (numbers[i] == number)
            return true;
    }
    return false;
}

struct blocking_call blocking_call_describe(long number, const uintptr_t arguments[6])
{
    static const struct blocking_call unknown = {.wait = WAIT_UNKNOWN};
    static const struct blocking_call untimed = {.wait = WAIT_UNTIMED};
    enum { RING_EXTENDED_ARGUMENT = 1 << 3 }; /* holds a timeout, in a form that keeps changing */
    int operation = (int)arguments[1];
    switch (number) {
    case SYS_futex:
        if ((operation & FUTEX_CMD_MASK) == FUTEX_WAIT_BITSET)
            return untimed;
        return (operation & FUTEX_CMD_MASK) == FUTEX_WAIT ? calls[number] : unknown;
    case SYS_clock_nanosleep:
        return operation & TIMER_ABSTIME ? untimed : calls[number];
    case SYS_fcntl:
        return operation == F_SETLKW || operation == F_OFD_SETLKW ? calls[number] : unknown;
    case SYS_io_uring_enter:
        return arguments[3] & RING_EXTENDED_ARGUMENT ? unknown : calls[number];
    default:
        if ((size_t)number < COUNT_OF(calls) && calls[number].wait != WAIT_UNKNOWN)
            return calls[number];
        return is_file_call(number) ? (struct blocking_call){.wait = WAIT_FILE} : unknown;
    }
}

static uint64_t read_word(uintptr_t address)
{
    uint64_t word = 0;
    if (address != 0)
        memcpy(&word, (const void *)address, sizeof word);
    return word;
}

uint64_t blocking_call_mask(struct blocking_call call, const uintptr_t arguments[6])
{
    uint64_t word = call.mask == 0 ? 0 : read_word(arguments[call.mask - 1]);
    return call.mask_nested ? read_word(word) : word;
}
