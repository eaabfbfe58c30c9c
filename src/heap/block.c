#include "heap/block.h"

#include "base/bitmap.h"
#include "heap/clear.h"
#include "heap/free_log.h"
#include "heap/heap.h"
#include "heap/large.h"
#include "heap/pages.h"
#include "heap/small.h"

uint8_t block_change_flags(struct block block, uint8_t set, uint8_t clear)
{
    uint8_t state = *block.state;
    while ((state & SLOT_LIVE) &&
           !__atomic_compare_exchange_n(block.state, &state, (state | set) & ~clear, true,
                                        __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST)) {
    }
    return state;
}

static void flag_unpadded(void *address)
{
    struct span *span = span_at((uintptr_t)address);
    /* Each is stored once: other threads keep reading their cache lines. */
    if (!heap_facts.has_unpadded)
        heap_facts.has_unpadded = true;
    if (!span->has_unpadded)
        span->has_unpadded = true;
    hold_in_register(address);
    span->states[span_slot_index(span, (uintptr_t)address)] = SLOT_LIVE | SLOT_UNPADDED;
}

void *block_try_unpadded(size_t size)
{
    void *block = options.verify ? NULL : small_try_allocate(size - 1, false);
    if (block)
        flag_unpadded(block);
    return block;
}

void *block_allocate(struct block_request request)
{
    /* To verify=1, an unpadded block's new neighbour would look like a pointer to its end. */
    bool unpadded = !request.always_pad && !options.verify &&
                    block_goes_unpadded(request.size, request.alignment);
    size_t last_byte = request.size - unpadded, alignment = max_size(request.alignment, GRANULE);
    void *block = NULL;
    if (last_byte < LARGEST_SLOT && alignment <= PAGE_BYTES) {
        block = small_allocate(size_class_above(block_aligned_size(last_byte, alignment)),
                               request.zeroed);
    } else if (last_byte < SIZE_MAX - request.room) {
        block = large_allocate(last_byte + 1 + request.room, alignment, request.zeroed);
        if (block)
            span_at((uintptr_t)block)->asked_size = request.size;
    }
    if (block && unpadded && span_at((uintptr_t)block)->slot_size == request.size)
        flag_unpadded(block);
    return block;
}

bool block_free(struct block block)
{
    if (unlikely(free_log_is_open))
        free_log_add(block.span, block.state);
    /* Or its next user might be stopped before it has cleared it, with pointers to garbage there.
     */
    if (unlikely(options.verify) && !block.span->is_altered) {
        block_change_flags(block, 0, SLOT_TYPED); /* a marker must not meet it without its layout */
        clear_in_block(block_slot(block), true);
    }
    if (block.span->kind == SPAN_LARGE)
        return large_free(block.span);
    small_free(block.span, (void *)block.start, block.state);
    return true;
}

static bool resize_slot(struct block block, size_t size, bool may_cut)
{
    size_t usable = block_usable_size(block), slot_size = block.span->slot_size;
    if (block.span->kind == SPAN_SMALL || (*block.state & (SLOT_TYPED | SLOT_UNPADDED)))
        return size <= usable && small_slot_suits(slot_size, min_size(size, slot_size - 1));
    if (size <= usable && size >= slot_size - slot_size / 4)
        return true;
    return (may_cut || size > usable) && size >= LARGEST_SLOT / 2 && size < SIZE_MAX &&
           large_resize(block.span, size + 1);
}

/* The program cannot overwrite what it has cut off. */
bool block_resize(struct block block, size_t size, bool may_cut)
{
    if (!resize_slot(block, size, may_cut))
        return false;
    size_t old_size = block_usable_size(block);
    if (block.span->kind == SPAN_LARGE) {
        old_size = min_size(old_size, block.span->asked_size);
        block.span->asked_size = size;
    }
    if (may_cut && size < old_size)
        clear_in_block((struct range){block.start + size, block.start + old_size}, false);
    return true;
}

void block_each(void (*visit)(struct block block, void *context), void *context)
{
    EACH_SPAN (span) {
        for (size_t group = 0; span_has_blocks(span) && group < span->groups; group++) {
            for (uint64_t live = group_live(span_group(span, group), 0); live; live &= live - 1)
                visit(block_at(span, group * GROUP_SLOTS + lowest_bit(live)), context);
        }
    }
}
