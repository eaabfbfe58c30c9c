/* Runs while the world is stopped. */
#include "collect/mark/grey.h"

#include "base/bitmap.h"
#include "heap/touched.h"

#include <string.h>

#define QUEUE_LIMIT (64 * MIB)

enum { SPANS_AT_ONCE = 16 };

static struct span **spans_in(const struct span_queue *queue)
{
    return (struct span **)queue->memory.start;
}

static bool make_room(struct span_queue *queue, size_t more)
{
    size_t count = queue->end - queue->first;
    if (likely((queue->end + more) * sizeof(void *) <= queue->memory.size))
        return true;
    if (queue->first > count) {
        memcpy(spans_in(queue), spans_in(queue) + queue->first, count * sizeof(void *));
        queue->first = 0;
        queue->end = count;
    }
    queue->memory.limit = QUEUE_LIMIT;
    return region_grow(&queue->memory, 2 * (queue->end + more) * sizeof(void *));
}

bool grey_add(struct marker *marker, const struct slot_place *places, size_t count)
{
    struct span_queue *queue = &marker->grey;
    if (unlikely(!make_room(queue, count)))
        return false;
    for (size_t i = 0; i < count; i++)
        *place_mark(places[i]) = GREY;
    /* Pairs with the one in take_spans: whoever takes a flag that is seen here sees those marks. */
    atomic_thread_fence(memory_order_seq_cst);
    for (size_t i = 0; i < count; i++) {
        _Atomic uint64_t *groups = grey_groups(places[i].span);
        uint64_t flag = (uint64_t)1 << places[i].index / GROUP_SLOTS;
        if (!(*groups & flag) && atomic_fetch_or(groups, flag) == 0)
            spans_in(queue)[queue->end++] = places[i].span;
    }
    return true;
}

/* Another marker may make a slot grey again, having seen it unmarked before. It then flags the
 * group, and the block is scanned twice, harmlessly. */
static void take_group(struct marker *marker, struct span *span, size_t group)
{
    uint8_t *states = span_group(span, group), *marks = slot_mark(states), mark = mark_plan.mark;
    uint64_t grey = group_equal(marks, GREY), plain = grey & group_equal(states, SLOT_LIVE);
    if (span_may_be_sparse(span) || !marker_reserve(marker, GROUP_SLOTS))
        plain = 0;
    size_t size = span->slot_size, depth = marker->depth;
    uintptr_t first = span_slot_address(span, group * GROUP_SLOTS);
    /* Backwards, since the stack's top is read first. */
    for (uint64_t left = plain; left != 0; left ^= (uint64_t)1 << highest_bit(left)) {
        uintptr_t start = first + highest_bit(left) * size;
        marks[highest_bit(left)] = mark;
        marker_entries(marker)[depth++] = (struct range){start, start + size};
    }
    marker->counts.marked += (depth - marker->depth) * size;
    marker->depth = depth;
    for (uint64_t others = grey & ~plain; others != 0; others &= others - 1) {
        struct block block = block_at(span, group * GROUP_SLOTS + lowest_bit(others));
        if (block_is_live(block))
            marker_mark(marker, block);
        else
            *slot_mark(block.state) = 0;
    }
}

static void take_spans(struct marker *marker, struct span *const *spans, size_t count)
{
    uint64_t groups[SPANS_AT_ONCE];
    for (size_t i = 0; i < count; i++) {
        groups[i] = atomic_exchange(grey_groups(spans[i]), 0);
        const uint8_t *states = span_group(spans[i], highest_bit(groups[i]));
        __builtin_prefetch(spans[i]);
        __builtin_prefetch(states);
        __builtin_prefetch(slot_mark(states), 1);
    }
    atomic_thread_fence(memory_order_seq_cst);
    for (size_t i = count; i-- > 0;) {
        span_note_marks(spans[i]);
        marker->warm_areas[grey_area(spans[i]) % WARM_AREAS] = grey_area(spans[i]);
        for (uint64_t left = groups[i]; left != 0; left ^= (uint64_t)1 << highest_bit(left))
            take_group(marker, spans[i], highest_bit(left));
    }
}

void grey_take(struct marker *marker, size_t bytes)
{
    struct span_queue *queue = &marker->grey;
    for (size_t before = marker->counts.marked;
         queue->first < queue->end && marker->counts.marked - before < bytes;) {
        size_t queued = grey_spans_queued(marker), count = min_size(queued, SPANS_AT_ONCE);
        struct span **spans = spans_in(queue) + queue->first;
        queue->first += count;
        for (size_t i = count; i < min_size(2 * count, queued); i++)
            __builtin_prefetch(grey_groups(spans[i]), 1);
        take_spans(marker, spans, count);
    }
}

void grey_pass_on(struct marker *from, struct marker *to)
{
    size_t count = grey_spans_queued(from);
    if (count == 0 || !make_room(&to->grey, count)) {
        grey_take(from, SIZE_MAX);
        return;
    }
    memcpy(spans_in(&to->grey) + to->grey.end, spans_in(&from->grey) + from->grey.first,
           count * sizeof(void *));
    to->grey.end += count;
    from->grey.first = from->grey.end;
}
