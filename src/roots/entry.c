/* The way onto the collector's stack, and the reasons to refuse it. */
#include "roots/entry.h"

#include "os/arch/context.h"
#include "os/clock.h"
#include "os/helper.h"
#include "os/lock.h"
#include "os/proc/jail.h"
#include "os/region.h"
#include "roots/calls/interrupted.h"
#include "roots/sandbox.h"
#include "roots/stacks.h"
#include "roots/threads.h"
#include "roots/world.h"

/* Lies at the top of the collector's stack. In a global it would be a root, and the caller's stack
 * may be a heap block. */
struct entry {
    _Alignas(16) void (*body)(void *context);
    void *context;
    uintptr_t registers;
    enum skip_reason refusal;
};

_Atomic enum skip_reason world_forbidden;

static struct region stack = {.limit = 256 * KIB};
static int process;
static bool forked;
static _Atomic uint32_t occupied;

static struct entry *current_entry(void)
{
    return (struct entry *)(stack.start + stack.limit) - 1;
}

struct range entry_registers(void)
{
    uintptr_t start = current_entry()->registers;
    return (struct range){start, start + ARCH_SAVED_REGISTERS_SIZE};
}

bool entry_was_forked(void)
{
    return forked;
}

void world_init(void)
{
    process = os_process_id();
    helper_init();
    sandbox_init();
    stacks_init();
}

void world_after_fork(void)
{
    process = os_process_id();
    forked = true;
    occupied = false;
    helper_init();
    threads_forget_all();
    if (world_forbidden == SKIP_NONE && jail_is_prepared())
        jail_release();
    interrupted_call_after_fork();
}

static bool has_access_checks(void)
{
    static enum { UNKNOWN, ABSENT, PRESENT } checks;
    if (checks == UNKNOWN)
        checks = arch_has_access_checks() ? PRESENT : ABSENT;
    return checks == PRESENT;
}

static void run_body(void *context, uintptr_t registers)
{
    struct entry *entry = context;
    entry->registers = registers;
    if (sandbox_tightened_for_caller()) {
        world_forbidden = entry->refusal = SKIP_SECCOMP;
        return;
    }
    uint64_t denials = has_access_checks() ? arch_swap_access_checks(0) : 0;
    helper_pin();
    entry->body(entry->context);
    helper_unpin();
    if (denials != 0)
        arch_swap_access_checks(denials);
}

static enum skip_reason switch_stacks(void (*body)(void *context), void *context)
{
    if (!region_grow(&stack, stack.limit))
        return SKIP_NO_MEMORY;
    struct entry *entry = current_entry();
    *entry = (struct entry){.body = body, .context = context};
    arch_call_on_stack(run_body, entry, entry);
    return entry->refusal;
}

enum skip_reason world_enter(void (*body)(void *context), void *context)
{
    if (world_forbidden != SKIP_NONE)
        return world_forbidden;
    /* A child that ran no fork handler may share our memory, with threads that it cannot list. */
    if (os_process_id() != process)
        return SKIP_SHARED_MEMORY_CHILD;

    uint64_t all = UINT64_MAX, mask = 0;
    os_syscall(SYS_rt_sigprocmask, SIG_SETMASK, &all, &mask, sizeof mask);
    occupied = true;
    enum skip_reason refusal = world_forbidden;
    if (refusal == SKIP_NONE)
        refusal = switch_stacks(body, context);
    occupied = false;
    os_syscall(SYS_rt_sigprocmask, SIG_SETMASK, &mask, NULL, sizeof mask);
    return refusal;
}

bool world_is_ours(void)
{
    return world_forbidden == SKIP_NONE && os_process_id() == process;
}

void world_forbid(enum skip_reason reason)
{
    /* What a vfork child does to itself is no danger to its parent. */
    if (world_forbidden == SKIP_NONE && process != 0 && os_process_id() != process)
        return;
    world_forbidden = reason;
    while (occupied)
        futex_wait(&occupied, true, clock_now() + MILLISECOND);
    helper_ban();
}
