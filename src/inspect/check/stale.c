/* Mostly runs while the world is stopped. */
#include "inspect/check/stale.h"

#include "collect/cycle.h"
#include "collect/observer.h"
#include "inspect/vector.h"
#include "os/arch/context.h"
#include "os/unwind.h"
#include "roots/entry.h"
#include "roots/frames.h"
#include "roots/survey.h"
#include "roots/threads.h"

#include <dlfcn.h>
#include <link.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_OWN_FRAMES = 24, EXIT_CODE_SIZE = 32, FRAMES_OF_EXIT = 2 };
#define LARGEST_OWN_FRAME (32 * KIB)

static struct vector parts = VECTOR_OF(struct range, 16 * MIB);
static size_t listed_in_stop; /* counted from 1 */
/* The complement of its address, since a signal stack may be a heap block. */
static uintptr_t hidden_interruption;

static void add(uintptr_t start, uintptr_t end)
{
    struct range part = {align_up(start, sizeof start), align_down(end, sizeof end)};
    if (part.start < part.end)
        vector_append(&parts, &part, 1);
}

/* Never true where the library is linked into the executable. */
static bool is_own_code(uintptr_t address)
{
    struct dl_find_object own, other;
    return _dl_find_object((void *)is_own_code, &own) == 0 &&
           _dl_find_object((void *)address, &other) == 0 &&
           own.dlfo_link_map == other.dlfo_link_map && own.dlfo_link_map->l_name[0] != '\0';
}

static bool load(void *unused, uintptr_t address, uintptr_t *word)
{
    (void)unused;
    *word = *(const uintptr_t *)address;
    return true;
}

/* Adds the frame's locals and padding, but not the registers that it saves for its callers. */
static bool step_and_add(struct arch_frame *frame)
{
    struct frame_rule rule;
    if (!unwind_find_rule(frame->instruction, &rule) || rule.outermost)
        return false;
    uintptr_t start = frame->stack_pointer, above = unwind_stack_above(frame, &rule);
    if (above - start > LARGEST_OWN_FRAME) /* its caller is on another stack */
        return false;
    struct range saved = unwind_saved_registers(&rule, above);
    add(start, saved.start);
    add(saved.end, above);
    return unwind_step(frame, &rule, load, NULL);
}

/* The frames of exit lie just where those of main and its callees did. */
static void add_own_frames(void)
{
    struct arch_frame frame = arch_suspended_frame(entry_registers().end);
    for (int depth = 0; depth < MOST_OWN_FRAMES && is_own_code(frame.instruction); depth++) {
        if (!step_and_add(&frame))
            return;
    }
    size_t own_parts = parts.count;
    for (int depth = 0; depth < FRAMES_OF_EXIT; depth++) {
        bool in_exit = frame.instruction - (uintptr_t)exit < EXIT_CODE_SIZE ||
                       frame.instruction - (uintptr_t)quick_exit < EXIT_CODE_SIZE;
        if (!step_and_add(&frame))
            break;
        if (in_exit)
            return;
    }
    parts.count = own_parts;
}

static bool is_in_system_call(const ucontext_t *context)
{
    struct call_site site;
    return arch_find_call_site(context, &site);
}

static uintptr_t lowest_in_use(const ucontext_t *context)
{
    return arch_stack_pointer(context) - (is_in_system_call(context) ? 0 : ARCH_RED_ZONE);
}

/* The start of the thread's own stack if `context` is on that, or else 0. */
static uintptr_t find_stack_start(const ucontext_t *context)
{
    const struct mapping *stack = survey_at(arch_stack_pointer(context));
    if (stack == NULL || stack == survey_from(0))
        return 0;
    const struct maps_entry *below = &stack[-1].entry;
    bool guarded = below->protection == 0 && below->range.end == stack->entry.range.start;
    bool whole = (guarded || strcmp(stack->entry.name, "[stack]") == 0) &&
                 frames_reach_start(arch_interrupted_frame(context), stack->entry.range);
    return whole ? stack->entry.range.start : 0;
}

/* If `in_use` lies between the two, adds what comes before it. Returns where the rest starts. */
static uintptr_t add_up_to(uintptr_t start, uintptr_t end, struct range in_use)
{
    if (!range_contains((struct range){start, end}, in_use.start))
        return start;
    add(start, in_use.start);
    return in_use.end;
}

/* All below the interrupted frame, but for the registers that may be in use. */
static void add_handler_frames(const ucontext_t *context)
{
    uintptr_t start = find_stack_start(context), end = lowest_in_use(context);
    if (start == 0) {
        add_own_frames();
        return;
    }
    start = add_up_to(start, end, arch_general_registers(context));
    start = add_up_to(start, end,
                      is_in_system_call(context) ? arch_preserved_vector_registers(context)
                                                 : arch_vector_registers(context));
    add(start, end);
}

static void list_parts(void)
{
    parts.count = 0;
    if (~hidden_interruption != 0)
        add_handler_frames((const ucontext_t *)~hidden_interruption);
    else
        add_own_frames();
    EACH_THREAD (thread) {
        if (thread->state == THREAD_STOPPED)
            add(arch_stack_pointer(thread->context) - ARCH_RED_ZONE,
                lowest_in_use(thread->context));
    }
}

static bool find_excluded(struct range roots, struct range *excluded)
{
    if (!cycle.plan.examines)
        return false;
    if (listed_in_stop != cycle.stops + 1) {
        listed_in_stop = cycle.stops + 1;
        list_parts();
    }
    *excluded = (struct range){roots.end, roots.end};
    for (size_t i = 0; i < parts.count; i++) {
        struct range overlap = range_overlap(*(struct range *)vector_at(&parts, i), roots);
        if (range_size(overlap) > 0 && overlap.start < excluded->start)
            *excluded = overlap;
    }
    return range_size(*excluded) > 0;
}

void stale_parts_exclude(const ucontext_t *interrupted)
{
    static struct collector_observer observer;
    if (observer.find_excluded == NULL) {
        observer.find_excluded = find_excluded;
        observer_add(&observer);
    }
    hidden_interruption = ~(uintptr_t)interrupted;
    listed_in_stop = 0;
}
