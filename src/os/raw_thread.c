#include "os/raw_thread.h"

#include "os/arch/context.h"
#include "os/clock.h"
#include "os/lock.h"
#include "os/syscall.h"

#include <limits.h>
#include <linux/futex.h>
#include <sched.h>

enum { DESCRIPTOR_SIZE = 256, SPINS_BEFORE_SLEEP = 1024, ASKS_BEFORE_SLEEP = 64 };

bool raw_thread_start(struct raw_thread *thread, char memory[RAW_THREAD_MEMORY],
                      int (*body)(void *argument), void *argument)
{
    /* The stack protector reads the descriptor, and the caller's may be gone first. */
    void **descriptor = (void **)(memory + RAW_THREAD_MEMORY - DESCRIPTOR_SIZE);
    *descriptor = descriptor;
    /* The flags of pthread_create, since seccomp filters tend to allow only those. */
    int flags = CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD | CLONE_SYSVSEM |
                CLONE_SETTLS | CLONE_PARENT_SETTID | CLONE_CHILD_CLEARTID;
    uintptr_t *stack = (uintptr_t *)descriptor - 2;
    stack[0] = (uintptr_t)body;
    stack[1] = (uintptr_t)argument;
    thread->running = 1;
    bool started = arch_clone(flags, stack, &thread->id, &thread->running, descriptor) > 0;
    if (!started)
        thread->id = 0;
    return started;
}

static void await_end(struct raw_thread *thread)
{
    for (unsigned spins = 0; thread->running; spins++) {
        if (spins < SPINS_BEFORE_SLEEP) {
            arch_spin_pause();
        } else {
            os_syscall(SYS_futex, &thread->running, FUTEX_WAIT, 1, NULL);
            os_syscall(SYS_futex, &thread->running, FUTEX_WAKE, INT_MAX); /* the kernel wakes one */
        }
    }
}

/* A thread still counts for `unshare` a moment after it has cleared its word. Under a debugger it
 * counts until the debugger reaps it, so that wait is bounded. */
void raw_thread_join(struct raw_thread *thread)
{
    int id = thread->id;
    if (id == 0)
        return;
    await_end(thread);
    uint64_t patience = clock_now() + 20 * MILLISECOND;
    int process = os_process_id();
    for (unsigned asks = 0; os_syscall(SYS_tgkill, process, id, 0) == 0; asks++) {
        uint64_t now = clock_now();
        if (now >= patience)
            break;
        if (asks >= ASKS_BEFORE_SLEEP)
            nap_until(now + 20 * MICROSECOND);
    }
    thread->id = 0;
}
