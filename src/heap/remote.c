#include "heap/remote.h"

#include "base/bitmap.h"
#include "heap/heap.h"
#include "heap/owned.h"
#include "heap/tick.h"

/* After freeing this much for others, a thread does the owner's part too: the owner may be idle. */
#define BYTES_BEFORE_HELPING (8 * MIB)

enum { FREES_PER_TICK = 64, MOST_UNDERWAY = 128 };

static __thread uint32_t bytes_freed_for_others;
static __thread uint8_t frees_for_others;

/* The spans that threads are about to flag and queue. A fork can come between those two steps. */
static struct {
    _Alignas(ARCH_CACHE_LINE) struct span *_Atomic span;
} underway[MOST_UNDERWAY];

/* NULL if every place is taken. */
static struct span *_Atomic *note_underway(struct span *span)
{
    size_t first = (uintptr_t)&frees_for_others * 0x9e3779b97f4a7c15 >> 32;
    for (size_t i = first; i < first + MOST_UNDERWAY; i++) {
        struct span *_Atomic *place = &underway[i % MOST_UNDERWAY].span;
        if (atomic_compare_exchange_strong(place, &(struct span *){NULL}, span))
            return place;
    }
    return NULL;
}

static void enqueue(struct span *span, struct thread_heap *owner)
{
    span->next_remote = owner->remote_spans;
    while (!atomic_compare_exchange_weak(&owner->remote_spans, &span->next_remote, span)) {
    }
}

static void announce(struct span *span, struct thread_heap *owner, uint64_t groups)
{
    for (uint64_t flagged = span->remote_groups; flagged != 0;) {
        if (atomic_compare_exchange_weak(&span->remote_groups, &flagged, flagged | groups))
            return;
    }
    struct span *_Atomic *place = note_underway(span);
    if (atomic_fetch_or(&span->remote_groups, groups) == 0)
        enqueue(span, owner);
    if (place) /* Release: pairs with the next claim, and a forked child sees the queue first. */
        atomic_store_explicit(place, NULL, memory_order_release);
}

static COLD void help(struct thread_heap *owner)
{
    bytes_freed_for_others = 0;
    if (lock_try(&owner->lock)) {
        remote_drain(owner);
        lock_release(&owner->lock);
    }
}

void remote_free(struct span *span, uint8_t *state)
{
    /* Once the state is stored, the span may be released and its descriptor used again. */
    struct thread_heap *owner = span->owner;
    uint64_t group = span_group_bit(span, state);
    bytes_freed_for_others += (uint32_t)span->slot_size;
    /* Release: the block's last use comes before the drain that sees this byte. No full fence
     * follows, so a drain running right now may miss it; the group's next remote free, or the next
     * sweep, finds the slot. */
    atomic_thread_fence(memory_order_release);
    *state = SLOT_REMOTE;
    atomic_signal_fence(memory_order_seq_cst);
    if (!(span->remote_groups & group))
        announce(span, owner, group);
    if (unlikely(bytes_freed_for_others >= BYTES_BEFORE_HELPING))
        help(owner);
    if (unlikely(++frees_for_others % FREES_PER_TICK == 0))
        tick_on_free();
}

size_t remote_drain_group(uint8_t *states)
{
    uint64_t freed = group_equal(states, SLOT_REMOTE);
    group_store(states, freed, SLOT_FREE);
    return count_bits(freed);
}

static void drain_span(struct span *span, uint64_t groups)
{
    size_t count = 0;
    for (uint64_t rest = groups; rest != 0; rest &= rest - 1)
        count += remote_drain_group(span_group(span, lowest_bit(rest)));
    heap_note_free();
    span->owner->freed_bytes += count * span->slot_size;
    owned_return_slots(span, count, groups);
}

void remote_drain(struct thread_heap *heap)
{
    if (heap->remote_spans == NULL)
        return;
    for (struct span *span = atomic_exchange(&heap->remote_spans, NULL), *next; span; span = next) {
        next = span->next_remote;
        uint64_t groups = atomic_exchange(&span->remote_groups, 0);
        struct thread_heap *owner = span->owner;
        if (owner == heap)
            drain_span(span, groups);
        else if (owner != NULL) /* it changed hands while it was queued */
            announce(span, owner, groups);
    }
}

static bool is_queued(const struct span *span)
{
    for (size_t i = 0; i < thread_heap_count(); i++) {
        const struct span *queued = thread_heap_at(i)->remote_spans;
        while (queued && queued != span)
            queued = queued->next_remote;
        if (queued)
            return true;
    }
    return false;
}

void remote_after_fork(void)
{
    for (size_t i = 0; i < MOST_UNDERWAY; i++) {
        struct span *span = underway[i].span;
        if (span == NULL)
            continue;
        underway[i].span = NULL;
        /* If the span has been released, any heap's drain clears its flags. */
        if (span->remote_groups != 0 && !is_queued(span))
            enqueue(span, span->owner ? span->owner : thread_heap_at(0));
    }
}
