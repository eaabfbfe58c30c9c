/* Mostly runs while the world is stopped. */
#include "collect/sleepers.h"

#include "base/stats.h"
#include "heap/idle.h"
#include "heap/thread_heap.h"
#include "os/arch/context.h"
#include "os/clock.h"
#include "roots/roots.h"
#include "roots/stacks.h"
#include "roots/survey.h"
#include "roots/threads.h"
#include "roots/world.h"

#define LOCK_PATIENCE (100 * MILLISECOND)

/* A push or a pop makes no system call, but a handler that interrupted one might. A stack has a
 * dead part only if no signal frame lies between its top and the start of the thread. */
static bool is_at_rest(uintptr_t thread_pointer)
{
    EACH_THREAD (thread) {
        if (thread->state != THREAD_STOPPED || thread->thread_pointer != thread_pointer)
            continue;
        struct call_site site;
        const struct mapping *stack = survey_at(arch_stack_pointer(thread->context));
        return arch_find_call_site(thread->context, &site) && stack &&
               stack->thread == thread->id && range_size(stack->dead) > 0;
    }
    return false;
}

static void stop_and_empty(void *unused)
{
    (void)unused;
    struct world_stop stop;
    if (world_stop(&stop) != SKIP_NONE)
        return;
    if (roots_survey() == SKIP_NONE) {
        stacks_locate();
        idle_empty_bins_of(is_at_rest);
    }
    world_resume();
}

void sleepers_empty_bins(void)
{
    uint64_t start = clock_now();
    if (!heap_lock_all(start + LOCK_PATIENCE))
        return;
    enum skip_reason refusal = world_enter(stop_and_empty, NULL);
    heap_unlock_all();
    if (refusal == SKIP_NONE)
        stats_add_pause(clock_now() - start);
}
