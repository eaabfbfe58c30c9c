#include "heap/small.h"

#include "heap/free_log.h"
#include "heap/heap.h"
#include "heap/locking.h"
#include "heap/owned.h"
#include "heap/remote.h"
#include "heap/sweep.h"
#include "heap/tick.h"

#include <string.h>

enum { BIN_BYTES = 64 * 1024, BIN_FEWEST = 8, BIN_MOST = 256 };

static size_t bin_capacity(struct size_class size_class)
{
    uint32_t slots = BIN_BYTES / (uint32_t)size_class_slot(size_class);
    return max_size(BIN_FEWEST, min_size(slots, BIN_MOST));
}

size_t small_bin_storage(void)
{
    size_t entries = 1;
    for (size_t index = 0; index < SIZE_CLASS_COUNT; index++)
        entries += bin_capacity((struct size_class){(uint8_t)index}) + 1;
    return entries;
}

/* An unused bin is both empty and full. Storage is dealt out on first use, to touch few pages. */
void small_init_bins(struct thread_heap *heap)
{
    for (size_t index = 0; index < SIZE_CLASS_COUNT; index++)
        heap->bins[index] = (struct bin){heap->storage, heap->storage};
    heap->unused_storage = heap->storage + 1;
}

static void open_bin(struct thread_heap *heap, struct size_class size_class)
{
    struct free_slot *bottom = heap->unused_storage + bin_capacity(size_class);
    *bottom = (struct free_slot){0};
    heap->bins[size_class.index] = (struct bin){.top = bottom, .limit = heap->unused_storage};
    heap->classes[size_class.index].bin_bottom = bottom;
    heap->unused_storage = bottom + 1;
}

static void return_entries(const struct free_slot *entry, const struct free_slot *end)
{
    while (entry < end) {
        struct span *span = page_map.spans[page_of((uintptr_t)entry->block)];
        const struct free_slot *first = entry;
        size_t slots = span->slots;
        uint64_t groups = 0;
        do {
            groups |= span_group_bit(span, entry->state);
        } while (++entry < end && (uintptr_t)entry->state - (uintptr_t)span->states < slots);
        owned_return_slots(span, (size_t)(entry - first), groups);
    }
}

void small_empty_bins(struct thread_heap *heap)
{
    for (size_t index = 0; index < SIZE_CLASS_COUNT; index++) {
        struct free_slot *top = heap->bins[index].top;
        if (top->block == NULL)
            continue;
        heap->bins[index].top = heap->classes[index].bin_bottom;
        return_entries(top, heap->classes[index].bin_bottom);
    }
}

void small_close_bins(struct thread_heap *heap)
{
    small_empty_bins(heap);
    if (heap->unused_storage != heap->storage + 1)
        memory_discard_within(
            (struct range){(uintptr_t)heap->storage, (uintptr_t)heap->unused_storage});
    for (size_t index = 0; index < SIZE_CLASS_COUNT; index++)
        heap->classes[index].bin_bottom = NULL;
    small_init_bins(heap);
}

/* A slot may be all that is used of its span. */
size_t small_bytes_pinned(const struct thread_heap *heap)
{
    size_t bytes = 0;
    for (size_t index = 0; index < SIZE_CLASS_COUNT; index++) {
        const struct class_spans *spans = &heap->classes[index];
        /* Relaxed: any value that it has had will do. */
        const struct free_slot *top = __atomic_load_n(&heap->bins[index].top, __ATOMIC_RELAXED);
        size_t slots = spans->bin_bottom ? (size_t)(spans->bin_bottom - top) : 0;
        bytes += min_size(slots, spans->count) * (SMALL_SPAN_MAX_PAGES / 2 * PAGE_BYTES);
    }
    return bytes;
}

void small_repair_bins(struct thread_heap *heap)
{
    for (struct bin *bin = heap->bins; bin < heap->bins + SIZE_CLASS_COUNT; bin++) {
        if (bin->top->block != NULL && (*bin->top->state & SLOT_LIVE))
            bin->top++;
    }
}

/* The older half goes: the newer is more likely to be cached. */
static void make_room_in_bin(struct thread_heap *heap, struct size_class size_class)
{
    struct bin *bin = &heap->bins[size_class.index];
    struct free_slot *bottom = heap->classes[size_class.index].bin_bottom;
    if (bottom == NULL) {
        open_bin(heap, size_class);
        return;
    }
    size_t kept = (size_t)(bottom - bin->top) / 2;
    heap->freed_bytes += ((size_t)(bottom - bin->top) - kept) * size_class_slot(size_class);
    return_entries(bin->top + kept, bottom);
    bin->top = memcpy(bottom - kept, bin->top, kept * sizeof *bottom);
}

/* Fills half of the empty bin from the spans that the heap has. False if none has room. */
static bool fill_bin(struct thread_heap *heap, struct size_class size_class)
{
    struct class_spans *spans = &heap->classes[size_class.index];
    if (spans->bin_bottom == NULL)
        open_bin(heap, size_class);
    struct bin *bin = &heap->bins[size_class.index];
    struct free_slot *half = spans->bin_bottom - (spans->bin_bottom - bin->limit) / 2;
    while (spans->with_room && bin->top > half) {
        struct span *span = spans->with_room;
        if (sweep_is_due(span)) { /* first, or the sweep would take new blocks for garbage */
            sweep_small_span(span);
            continue;
        }
        size_t count = min_size(span->slots - span->used, (size_t)(bin->top - half));
        owned_take_slots(span, bin->top - count, count);
        bin->top -= count;
        heap->unreported_bytes += count * span->slot_size;
        clear_earn(heap, (ptrdiff_t)excess(count * span->slot_size, heap->freed_bytes));
        heap->freed_bytes = excess(heap->freed_bytes, count * span->slot_size);
    }
    return bin->top != spans->bin_bottom;
}

static bool fill_bin_without_growing(struct thread_heap *heap, struct size_class size_class)
{
    if (fill_bin(heap, size_class))
        return true;
    remote_drain(heap);
    return fill_bin(heap, size_class);
}

/* Needs the heap's lock, and drops it meanwhile: the hook may run the program's code. */
static void poll(struct thread_heap *heap, size_t growth)
{
    size_t allocated = heap->unreported_bytes;
    heap->unreported_bytes = 0;
    heap_unlock(&heap->lock);
    heap_poll(allocated, growth);
    heap_lock(&heap->lock);
}

/* False if out of memory. */
static bool refill(struct thread_heap *heap, struct size_class size_class)
{
    struct bin *bin = &heap->bins[size_class.index];
    if (bin_is_empty(bin) && heap->unreported_bytes >= heap_hooks.poll_interval)
        poll(heap, 0);
    if (!bin_is_empty(bin) || fill_bin_without_growing(heap, size_class))
        return true;
    poll(heap, (size_t)SMALL_SPAN_MAX_PAGES / 2 * PAGE_BYTES);
    if (bin_is_empty(bin) && heap->classes[size_class.index].with_room == NULL)
        owned_tend_others(heap, size_class);
    return !bin_is_empty(bin) || fill_bin(heap, size_class) ||
           (owned_add_span(heap, size_class) && fill_bin(heap, size_class));
}

void *bin_take_whole(struct thread_heap *heap, struct bin *bin, size_t size)
{
    bool is_fresh = *bin->top->state == SLOT_FRESH;
    void *block = bin_pop(bin);
    return is_fresh ? block : clear_in_slot(heap, block, size_class_slot(size_class_above(size)));
}

void *small_allocate(struct size_class size_class, bool zeroed)
{
    size_t size = size_class_slot(size_class) - 1;
    void *block = thread_heap_attached() ? small_try_bin(this_thread_heap, size, zeroed) : NULL;
    if (block)
        return block;
    tick_on_allocation();
    if (thread_heap_attached() && (block = small_try_bin(this_thread_heap, size, zeroed)))
        return block;
    struct thread_heap *heap = thread_heap_attached() ? this_thread_heap : thread_heap_find();
    if (unlikely(heap == NULL))
        return NULL;
    heap_lock(&heap->lock);
    if (refill(heap, size_class)) /* a guest has no ration to keep to */
        block = bin_take(heap, &heap->bins[size_class.index], size, zeroed || heap->is_common);
    hold_in_register(block);
    heap_unlock(&heap->lock);
    return block;
}

/* The block is live throughout, so nothing before the last step can release its span. */
static void free_own(struct thread_heap *heap, struct span *span, void *block, uint8_t *state)
{
    if (sweep_is_due(span))
        sweep_small_span(span);
    heap_note_free();
    if (heap_hooks.count_reuse) {
        *state = SLOT_FREE;
        owned_return_slots(span, 1, span_group_bit(span, state));
        return;
    }
    if (span->token != heap->token && !heap_hooks.slow_frees && !free_log_is_open)
        span->token = heap->token;
    while (!bin_push(&heap->bins[span->size_class.index], block, state))
        make_room_in_bin(heap, span->size_class);
}

bool small_try_free_remote(void *block)
{
    struct span *span = span_at((uintptr_t)block);
    uint8_t *state;
    if (span == NULL || span->kind != SPAN_SMALL ||
        (span->owner == this_thread_heap && !free_log_is_open) || heap_hooks.slow_frees ||
        !small_find_live(span, block, SLOT_FLAGS_THAT_FREE_IGNORES, &state))
        return false;
    if (unlikely(free_log_is_open))
        free_log_add(span, state);
    if (sweep_is_due(span))
        return false;
    small_free(span, block, state);
    return true;
}

void small_free(struct span *span, void *block, uint8_t *state)
{
    struct thread_heap *heap = this_thread_heap;
    if (span->owner != heap) {
        remote_free(span, state);
        hold_in_register(block);
        return;
    }
    bool ready = span->token == heap->token ||
                 ((heap_hooks.slow_frees || free_log_is_open) && !heap_hooks.count_reuse &&
                  heap_facts.has_freed && !sweep_is_due(span));
    if (ready && bin_push(&heap->bins[span->size_class.index], block, state))
        return;
    heap_lock(&heap->lock);
    free_own(heap, span, block, state);
    heap_unlock(&heap->lock);
    tick_on_free();
}
