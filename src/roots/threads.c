/* Runs while the world is being stopped. */
#include "roots/threads.h"

#include "os/proc/file.h"
#include "os/proc/task.h"
#include "os/region.h"
#include "os/syscall.h"
#include "roots/sandbox.h"
#include "roots/stop_signal.h"

enum { CHAIN_COUNT = 1024 };

struct discovery {
    int caller;
    bool ids_agree;
    enum skip_reason failure;
    struct thread *chains[CHAIN_COUNT];
};

static struct region table = {.limit = GIB};
static _Atomic size_t record_count;
static struct thread *free_records;

static struct thread *records(void)
{
    return (struct thread *)table.start;
}

struct thread *threads_next(const struct thread *previous)
{
    for (size_t i = previous ? (size_t)(previous - records()) + 1 : 0; i < record_count; i++) {
        if (records()[i].id != 0)
            return &records()[i];
    }
    return NULL;
}

bool threads_is_record_of(const void *address, int id)
{
    size_t offset = (uintptr_t)address - (uintptr_t)table.start;
    return offset < record_count * sizeof(struct thread) && offset % sizeof(struct thread) == 0 &&
           ((const struct thread *)address)->id == id;
}

void threads_forget(struct thread *thread)
{
    *thread = (struct thread){.next = free_records};
    free_records = thread;
}

void threads_forget_all(void)
{
    record_count = 0;
    free_records = NULL;
}

static struct thread *take_record(void)
{
    struct thread *record = free_records;
    if (record)
        free_records = record->next;
    else if (region_grow(&table, (record_count + 1) * sizeof *record))
        record = &records()[record_count++];
    return record;
}

static void add_to_chain(struct discovery *discovery, struct thread *thread)
{
    struct thread **chain = &discovery->chains[thread->id % CHAIN_COUNT];
    thread->next = *chain;
    *chain = thread;
}

static bool is_known(const struct discovery *discovery, int id)
{
    const struct thread *thread = discovery->chains[id % CHAIN_COUNT];
    while (thread && thread->id != id)
        thread = thread->next;
    return thread || id == discovery->caller;
}

static void classify(struct thread *thread, const struct task_status *status)
{
    bool may_be_worker = status->blocked & STOP_SIGNAL_BIT;
    enum task_kind kind = may_be_worker ? task_read_kind(thread->proc_id) : TASK_PROGRAM;
    if (task_is_dead(status) || kind == TASK_KERNEL_WORKER)
        thread->state = THREAD_INERT;
    else if (kind == TASK_IO_URING_WORKER)
        thread->obstacle = SKIP_IO_URING;
    else if (sandbox_tightened_for(status)) /* the handler makes system calls too */
        thread->obstacle = SKIP_SECCOMP;
}

static void consider(void *context, int proc_id)
{
    struct discovery *discovery = context;
    if (discovery->ids_agree && is_known(discovery, proc_id))
        return;
    struct task_status status;
    if (!task_read_status(proc_id, &status)) {
        if (!task_read_status(TASK_SELF, &status)) /* or else the thread has just gone */
            discovery->failure = SKIP_NO_PROC;
        return;
    }
    if (is_known(discovery, status.id))
        return;
    struct thread *thread = take_record();
    if (thread == NULL) {
        discovery->failure = SKIP_NO_MEMORY;
        return;
    }
    *thread = (struct thread){.id = status.id, .proc_id = proc_id};
    classify(thread, &status);
    add_to_chain(discovery, thread);
}

enum skip_reason threads_discover(void)
{
    struct discovery discovery = {.caller = os_thread_id(), .ids_agree = task_ids_agree()};
    EACH_THREAD (thread)
        add_to_chain(&discovery, thread);
    return proc_list(PROC_TASKS, 0, consider, &discovery) ? discovery.failure : SKIP_NO_PROC;
}
