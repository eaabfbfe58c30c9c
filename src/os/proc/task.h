/* What the kernel says about this process's threads. A `proc_id` names a thread in /proc, which
 * may belong to an outer pid namespace; an `id` is what gettid returns. */
#pragma once

#include "base/compiler.h"

#define PROC_TASKS "/proc/self/task"

enum { TASK_SELF = 0 };

struct task_status {
    char state; /* R runnable, S asleep, D in a wait that signals do not end, t traced, Z or X dead
                 */
    int id;
    uint64_t pending, blocked; /* sets of signals; those pending are the thread's alone */
    unsigned seccomp_mode, seccomp_filters;
    uint64_t sleeps; /* how often it has given up its processor */
};

enum task_kind { TASK_PROGRAM, TASK_IO_URING_WORKER, TASK_KERNEL_WORKER };

/* The number of threads, dead ones included, at one instant. 0 if /proc is out of reach. It needs
 * no descriptor. */
size_t task_count(void);

/* The id that was last given to any thread in this pid namespace; 0 if unknown. */
int task_newest_id(void);

/* Whether every `proc_id` is also the thread's `id`. */
bool task_ids_agree(void);

/* Returns false if the thread is gone, or the file could not be read. */
bool task_read_status(int proc_id, struct task_status *status);

static inline bool task_is_dead(const struct task_status *status)
{
    return status->state == 'Z' || status->state == 'X';
}

/* The kernel's workers are listed as threads, but never run the program's code. */
enum task_kind task_read_kind(int proc_id);

bool task_exists(int id);

/* The nanoseconds for which it has run; 0 if it is gone. */
uint64_t task_processor_time(int id);
