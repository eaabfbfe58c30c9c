/* Runs while the world is being stopped. */
#include "roots/threads.h"

#include "os/helper.h"
#include "os/proc/file.h"
#include "os/proc/jail.h"
#include "os/proc/task.h"
#include "os/region.h"
#include "os/syscall.h"
#include "roots/sandbox.h"
#include "roots/stop_signal.h"

enum { CHAIN_COUNT = 1024, GUESSES_AT_ONCE = 256 };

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
    return thread || id == discovery->caller || id == helper_thread_id();
}

static void classify(struct thread *thread, const struct task_status *status)
{
    bool may_be_worker = status->blocked & STOP_SIGNAL_BIT;
    enum task_kind kind = may_be_worker ? task_read_kind(thread->proc_id) : TASK_PROGRAM;
    thread->serves_rings = kind == TASK_IO_URING_WORKER;
    if (task_is_dead(status) || kind != TASK_PROGRAM)
        thread->state = THREAD_INERT;
    else if (sandbox_tightened_for(status)) /* the handler makes system calls too */
        thread->obstacle = SKIP_SECCOMP;
}

/* NULL if there is no memory. */
static struct thread *add_thread(struct discovery *discovery, int id, int proc_id)
{
    struct thread *thread = take_record();
    if (thread == NULL) {
        discovery->failure = SKIP_NO_MEMORY;
        return NULL;
    }
    *thread = (struct thread){.id = id, .proc_id = proc_id};
    add_to_chain(discovery, thread);
    return thread;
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
    struct thread *thread = add_thread(discovery, status.id, proc_id);
    if (thread)
        classify(thread, &status);
}

static bool guess(struct discovery *discovery, int id)
{
    bool is_new = id > 0 && !is_known(discovery, id) && task_exists(id);
    if (is_new)
        add_thread(discovery, id, id);
    return is_new;
}

static bool knows_all(const struct discovery *discovery)
{
    size_t known = 1;
    EACH_THREAD (thread)
        known += thread->id != discovery->caller;
    return task_count() <= known;
}

/* In a jail there is no listing. Ids are given out in order, so old threads are just above the
 * process's id and new ones just below the newest. This returns once there is news. */
static enum skip_reason guess_ids(struct discovery *discovery)
{
    int limit = jail_id_limit(), oldest = os_process_id(), newest = task_newest_id();
    bool found = false;
    for (int step = 0; step < limit; step++) {
        found |= guess(discovery, (oldest + step) % limit);
        found |= guess(discovery, (newest + limit - step) % limit);
        if ((step + 1) % GUESSES_AT_ONCE == 0 && (found || knows_all(discovery)))
            return discovery->failure;
    }
    return SKIP_NO_PROC;
}

enum skip_reason threads_discover(void)
{
    struct discovery discovery = {.caller = os_thread_id(), .ids_agree = task_ids_agree()};
    EACH_THREAD (thread)
        add_to_chain(&discovery, thread);
    if (jail_is_prepared())
        return guess_ids(&discovery);
    return proc_list(PROC_TASKS, 0, consider, &discovery) ? discovery.failure : SKIP_NO_PROC;
}
