/* Runs in the stop signal's handler, or while the world is stopped. */
#include "roots/calls/record.h"

#include "os/lock.h"
#include "os/region.h"
#include "os/syscall.h"
#include "roots/calls/interrupted.h"
#include "roots/calls/own_signal.h"

#include <errno.h>
#include <limits.h>
#include <string.h>
#include <sys/single_threaded.h>

/* A thread may own several: its own signal handlers make calls too. */
struct slot {
    struct call_record record;
    int process, thread;
    uintptr_t stack_pointer;
    struct iovec *vectors;
    struct slot *next; /* in the chain of the thread ids with the same remainder */
};

/* Only taken with all signals blocked, so that no stopped thread holds it. */
static struct lock lock;
static struct region slot_region = {.limit = GIB}, vector_region = {.limit = 16 * GIB};
static size_t slot_count, vector_bytes;
static struct slot *chains[256];

/* Another collector in the process may scan this thread's registers, and libraries' data, but not
 * our regions. It finds the register that the trampoline displaced here. */
static volatile uintptr_t displaced_registers[1024];

static struct slot *slots(void)
{
    return (struct slot *)slot_region.start;
}

static void publish_displaced_register(const struct slot *slot)
{
    size_t index = (size_t)(slot - slots());
    if (index < COUNT_OF(displaced_registers))
        displaced_registers[index] = slot->record.frame.displaced_register;
}

/* A call left by longjmp or cancellation never frees its slot. In a forked child, a slot of the
 * parent's may be the one that the only thread returns to. */
static bool is_abandoned(const struct slot *slot, int process, int thread, uintptr_t stack_pointer)
{
    if (slot->process != process)
        return false;
    if (slot->thread == thread)
        return slot->stack_pointer == stack_pointer;
    return os_syscall(SYS_tgkill, process, slot->thread, 0) == -ESRCH;
}

static struct slot *find_slot(int process, int thread, uintptr_t stack_pointer)
{
    struct slot **chain = &chains[(size_t)thread % COUNT_OF(chains)];
    for (struct slot *slot = *chain; slot; slot = slot->next) {
        uint64_t state = slot->record.frame.state;
        if (state == RESUME_FREE || (state == RESUME_LEAVING && slot->thread == thread) ||
            is_abandoned(slot, process, thread, stack_pointer))
            return slot;
    }
    if (!region_grow(&slot_region, (slot_count + 1) * sizeof(struct slot)))
        return NULL;
    struct slot *slot = &slots()[slot_count++];
    slot->next = *chain;
    *chain = slot;
    return slot;
}

struct call_record *call_record_claim(int thread, uintptr_t stack_pointer, ucontext_t *context)
{
    int process = os_process_id();
    lock_acquire(&lock);
    struct slot *slot = find_slot(process, thread, stack_pointer);
    if (slot) {
        memset(&slot->record, 0, sizeof slot->record);
        slot->record.frame.state = RESUME_IN_USE;
        slot->process = process;
        slot->thread = thread;
        slot->stack_pointer = stack_pointer;
        arch_attach_frame(context, &slot->record.frame);
        publish_displaced_register(slot);
    }
    lock_release(&lock);
    return slot ? &slot->record : NULL;
}

struct iovec *call_record_vectors(struct call_record *record)
{
    struct slot *slot = (struct slot *)record;
    size_t size = IOV_MAX * sizeof(struct iovec);
    lock_acquire(&lock);
    if (slot->vectors == NULL && region_grow(&vector_region, vector_bytes + size)) {
        slot->vectors = (struct iovec *)(vector_region.start + vector_bytes);
        vector_bytes += size;
    }
    lock_release(&lock);
    return slot->vectors;
}

struct range interrupted_call_roots(void)
{
    if (!__libc_single_threaded)
        own_signal_watch_returns();
    /* The registers of calls that are over must keep nothing alive. */
    for (size_t i = 0; i < slot_count; i++) {
        struct slot *slot = &slots()[i];
        if (slot->record.frame.state != RESUME_IN_USE && slot->record.frame.return_address != 0) {
            slot->record = (struct call_record){0};
            publish_displaced_register(slot);
        }
    }
    uintptr_t start = (uintptr_t)slots();
    return (struct range){start, start + slot_count * sizeof(struct slot)};
}

void interrupted_call_after_fork(void)
{
    lock = (struct lock){0};
}
