#include "heap/free_log.h"

#include "heap/span_pool.h"
#include "heap/sweep.h"
#include "heap/thread_heap.h"
#include "os/region.h"

_Atomic bool free_log_is_open;

/* A bit for each byte of the descriptors. */
static struct region bits = {.limit = SPAN_POOL_LIMIT / 8};
static struct range descriptors;
static _Atomic size_t openings;

/* A thread that is late may add to a closed log, so it is cleared here too. */
bool free_log_open(void)
{
    descriptors = span_pool_range();
    if (!region_grow(&bits, range_size(descriptors) / 8 + 1) ||
        !memory_discard(region_range(&bits)))
        return false;
    openings++;
    free_log_is_open = true;
    thread_heaps_renew_tokens();
    return true;
}

void free_log_close(void)
{
    if (atomic_exchange(&free_log_is_open, false))
        region_discard(&bits, 0);
}

static _Atomic uint64_t *word_of(const uint8_t *state)
{
    return (_Atomic uint64_t *)bits.start + ((uintptr_t)state - descriptors.start) / GROUP_SLOTS;
}

static uint64_t bit_of(const uint8_t *state)
{
    return (uint64_t)1 << (uintptr_t)state % GROUP_SLOTS;
}

bool free_log_has(const uint8_t *state)
{
    return *word_of(state) & bit_of(state);
}

void free_log_add(const struct span *span, const uint8_t *state)
{
    size_t opening = openings;
    if (!range_contains(descriptors, (uintptr_t)state))
        return;
    if (free_log_has(state)) /* a slot's second block is no snapshot's */
        return;
    *word_of(state) |= bit_of(state);
    /* Whoever condemns stores the marks and then reads the log, so these loads must not overtake
     * that store. Once the log has been closed, marks mean something else. */
    if (__atomic_load_n(&span->has_marks, __ATOMIC_SEQ_CST) &&
        __atomic_load_n(slot_mark(state), __ATOMIC_SEQ_CST) != 0 && free_log_is_open &&
        openings == opening)
        sweep_plan.stopped = true;
}

uint64_t free_log_of_group(const uint8_t *states)
{
    return *word_of(states);
}
