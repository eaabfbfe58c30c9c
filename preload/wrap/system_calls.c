/* syscall(), and the calls that change what the collector may do in this process. */
#include "api/process.h"
#include "base/writer.h"
#include "collect/collector.h"
#include "heap/keep.h"
#include "heap/large.h"
#include "os/readable.h"
#include "os/region.h"
#include "preload/inspect/children.h"
#include "preload/wrap/change_root.h"
#include "preload/wrap/handed_over.h"
#include "preload/wrap/noted.h"
#include "preload/wrap/rights.h"
#include "roots/aio.h"
#include "roots/calls/blocking.h"
#include "roots/ledger.h"
#include "roots/roots.h"
#include "roots/world.h"

#include <linux/capability.h>
#include <linux/filter.h>
#include <linux/sched.h>
#include <linux/seccomp.h>
#include <linux/userfaultfd.h>
#include <sched.h>
#include <stdarg.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <unistd.h>

/* Like libc, takes `count` arguments whether or not the caller passed so many. */
#define TAKE_ARGUMENTS(last_named, into, count)  \
    do {                                         \
        va_list list;                            \
        va_start(list, last_named);              \
        for (size_t i = 0; i < (count); i++)     \
            (into)[i] = va_arg(list, uintptr_t); \
        va_end(list);                            \
    } while (0)

static bool may_install_filter(void)
{
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {{0}};
    return os_syscall(SYS_prctl, PR_GET_NO_NEW_PRIVS) != 0 ||
           os_syscall(SYS_capget, &header, sets) != 0 ||
           (sets[0].effective & CAP_TO_MASK(CAP_SYS_ADMIN));
}

/* A filter may kill the process for any call of ours, so the collector must stop before it takes
 * effect. libseccomp probes for features with calls that are meant to fail. */
static void before_seccomp(bool strict, uintptr_t program)
{
    static _Atomic bool forbidden;
    if (forbidden || (strict ? program != 0 : program == 0 || !may_install_filter()))
        return;
    children_before_sandbox();
    memory_forbid_advice();
    world_forbid(SKIP_SECCOMP);
    hand_over_stop();
    writer_expect_sandbox();
    forbidden = true;
}

static void before_prctl(int option, uintptr_t mode, uintptr_t program)
{
    if (option == PR_SET_SECCOMP && mode == SECCOMP_MODE_STRICT)
        before_seccomp(true, 0);
    else if (option == PR_SET_SECCOMP && mode == SECCOMP_MODE_FILTER)
        before_seccomp(false, program);
}

/* A range can be registered with one userfaultfd only, and the program's comes first. */
static void before_ioctl(uintptr_t request)
{
    if (unlikely((uint32_t)request == UFFDIO_REGISTER)) {
        roots_expect_fault_handler();
        collector_expect_userfaultfd();
    }
}

static bool is_lasting_advice(int advice)
{
    enum { COLD_PAGES = 20, POPULATE_WRITE = 23 }; /* and the two between */
    return advice != MADV_WILLNEED && advice != MADV_DONTNEED && advice != MADV_FREE &&
           (advice < COLD_PAGES || advice > POPULATE_WRITE);
}

/* `start` is 0 if it is not known. */
static void before_madvise(uintptr_t start, int advice)
{
    enum { GUARD_INSTALL = 102 };
    if (is_lasting_advice(advice))
        large_note_alteration(start);
    if (unlikely(advice == GUARD_INSTALL))
        roots_expect_guards();
}

/* The new thread's registers hold its argument. Only the kernel has the rest. */
static void before_clone(uintptr_t flags, uintptr_t last_stack_byte, uintptr_t id, uintptr_t tls)
{
    if ((flags & (CLONE_VM | CLONE_VFORK)) != CLONE_VM)
        return;
    if (!(flags & CLONE_THREAD)) /* a process: it can be neither stopped nor scanned */
        world_forbid(SKIP_SHARED_MEMORY_CHILD);
    heap_keep_until_freed(last_stack_byte);
    if (flags & (CLONE_CHILD_CLEARTID | CLONE_CHILD_SETTID))
        heap_keep_until_freed(id);
    if (flags & CLONE_SETTLS)
        heap_keep_until_freed(tls);
}

static void before_clone3(const struct clone_args *request)
{
    if (readable_length((uintptr_t)request, CLONE_ARGS_SIZE_VER0) == CLONE_ARGS_SIZE_VER0)
        before_clone(request->flags, request->stack, request->child_tid, request->tls);
}

static void before_ring_entry(int fd, uintptr_t flags)
{
    enum { REGISTERED_RING = 1 << 4 }; /* `fd` is no descriptor then */
    if (flags & REGISTERED_RING)
        return;
    if (unlikely(ledger_awaits_location(fd)) && process_started && world_is_ours()) {
        collector_lock();
        world_enter(ledger_locate, &fd);
        collector_unlock();
    }
    ledger_update(fd);
}

static void before_syscall(long number, const uintptr_t a[6])
{
    switch (number) {
    case SYS_write:
        return hand_over_bytes((int)a[0], (void *)a[1], a[2]);
    case SYS_sendto:
    case SYS_mq_timedsend:
        return hand_over_bytes(ANY_QUEUE, (void *)a[1], a[2]);
    case SYS_writev:
        return hand_over_vectors((int)a[0], (void *)a[1], (unsigned)a[2]);
    case SYS_sendmsg:
        return hand_over_message(ANY_QUEUE, (void *)a[1]);
    case SYS_sendmmsg:
        return hand_over_messages(ANY_QUEUE, (void *)a[1], (unsigned)a[2]);
    case SYS_msgsnd:
        return hand_over_typed((void *)a[1], a[2]);
    case SYS_timer_create:
    case SYS_mq_notify:
        return HAND_OVER_FIELD(struct sigevent, a[1], sigev_value);
    case SYS_rt_sigqueueinfo:
    case SYS_pidfd_send_signal:
        return HAND_OVER_FIELD(siginfo_t, a[2], si_value);
    case SYS_rt_tgsigqueueinfo:
        return HAND_OVER_FIELD(siginfo_t, a[3], si_value);
    case SYS_sigaltstack:
        return HAND_OVER_FIELD(stack_t, a[0], ss_sp);
    case SYS_set_tid_address:
    case SYS_set_robust_list:
    case SYS_rseq:
        return heap_keep_until_freed(a[0]);
    case ARCH_SYS_arch_prctl:
        return heap_keep_until_freed(a[1]);
    case SYS_clone:
        return before_clone(a[0], a[1] - 1, a[ARCH_CLONE_CHILD_ID_ARGUMENT],
                            a[ARCH_CLONE_TLS_ARGUMENT]);
    case SYS_clone3:
        return before_clone3((void *)a[0]);
    case SYS_prctl:
        return before_prctl((int)a[0], a[1], a[2]);
    case SYS_seccomp:
        if ((unsigned)a[0] == SECCOMP_SET_MODE_FILTER)
            before_seccomp(false, a[2]);
        else if ((unsigned)a[0] == SECCOMP_SET_MODE_STRICT && (unsigned)a[1] == 0)
            before_seccomp(true, a[2]);
        return;
    case SYS_ioctl:
        return before_ioctl(a[1]);
    case SYS_madvise:
        return before_madvise(a[0], (int)a[2]);
    case SYS_mprotect:
    case SYS_pkey_mprotect:
        return large_note_alteration(a[0]);
    case SYS_process_madvise:
        return before_madvise(0, (int)a[3]);
    case SYS_io_destroy:
        return aio_note_destruction(a[0]);
    case SYS_io_submit:
        return aio_begin_submission(a[0]);
    case SYS_io_uring_enter:
        return before_ring_entry((int)a[0], a[3]);
    case SYS_userfaultfd:
        return collector_expect_userfaultfd();
    default:
        return;
    }
}

static void after_syscall(long number, const uintptr_t a[6], long result)
{
    if (number == SYS_io_setup && result == 0)
        aio_note_setup(*(const uintptr_t *)a[1]);
    else if (number == SYS_io_submit)
        aio_end_submission(a[0], result);
    else if (number == SYS_io_uring_setup && result >= 0)
        ledger_note_setup((int)result, (const void *)a[1]);
}

static uint64_t start_of(long number, const uintptr_t arguments[6])
{
    struct blocking_call call = blocking_call_describe(number, arguments);
    if (blocking_call_is_on_descriptor(call))
        return start_on_descriptor();
    if (call.wait == WAIT_MILLISECONDS)
        return start_if((int)arguments[call.timeout] > 0);
    return start_if(call.wait > WAIT_UNTIMED && arguments[call.timeout] != 0);
}

WRAPPER long syscall(long number, ...)
{
    uintptr_t a[6];
    TAKE_ARGUMENTS(number, a, 6);
    before_syscall(number, a);
    uint64_t attempt = children_before_syscall(number, a);
    bool changes_root = (number == SYS_chroot || number == SYS_pivot_root) && change_root_begin();
    bool holds_helper = rights_begin_syscall(number, a);
    long result = NOTED(number, a[0], a[1], start_of(number, a),
                        NEXT(syscall)(number, a[0], a[1], a[2], a[3], a[4], a[5]));
    rights_end(holds_helper);
    change_root_end(changes_root);
    after_syscall(number, a, result);
    children_after_syscall(attempt, number, a, result);
    return result;
}

WRAPPER int prctl(int option, ...)
{
    uintptr_t a[4];
    TAKE_ARGUMENTS(option, a, 4);
    before_prctl(option, a[0], a[1]);
    bool holds_helper = rights_begin_prctl(option);
    int result = NEXT(prctl)(option, a[0], a[1], a[2], a[3]);
    rights_end(holds_helper);
    return result;
}

WRAPPER int ioctl(int fd, unsigned long request, ...)
{
    uintptr_t argument;
    TAKE_ARGUMENTS(request, &argument, 1);
    before_ioctl(request);
    return NEXT(ioctl)(fd, request, argument);
}

WRAPPER int madvise(void *start, size_t size, int advice)
{
    before_madvise((uintptr_t)start, advice);
    return NEXT(madvise)(start, size, advice);
}

WRAPPER ssize_t process_madvise(int process, const struct iovec *ranges, size_t count, int advice,
                                unsigned flags)
{
    before_madvise(0, advice);
    return NEXT(process_madvise)(process, ranges, count, advice, flags);
}

WRAPPER int clone(int (*body)(void *), void *stack, int flags, void *argument, ...)
{
    enum { PARENT_ID, TLS, CHILD_ID };
    uintptr_t a[3];
    TAKE_ARGUMENTS(argument, a, 3);
    before_clone((unsigned)flags, (uintptr_t)stack - 1, a[CHILD_ID], a[TLS]);
    uint64_t attempt = children_before_clone((unsigned)flags);
    int child = NEXT(clone)(body, stack, flags, argument, a[PARENT_ID], a[TLS], a[CHILD_ID]);
    children_after_clone(attempt, child);
    return child;
}
