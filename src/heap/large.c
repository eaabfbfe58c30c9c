#include "heap/large.h"

#include "heap/clear.h"
#include "heap/heap.h"
#include "heap/locking.h"
#include "heap/pages.h"
#include "heap/small.h"
#include "heap/span_pool.h"
#include "heap/tick.h"
#include "os/syscall.h"

#include <string.h>
#include <sys/mman.h>

static void format_span(struct span *span)
{
    span->slot_size = range_size(span_range(span));
    span->asked_size = 0;
    span->reciprocal = 0;
    span->slots = 1;
    memset(span->states, SLOT_ABSENT, GROUP_SLOTS);
    span->states[0] = SLOT_LIVE;
}

void *large_allocate(size_t slot_size, size_t alignment, bool zeroed)
{
    if (slot_size > heap_region.limit || alignment > heap_region.limit)
        return NULL;
    tick_on_allocation();
    heap_poll(slot_size, slot_size);
    void *block = NULL;
    struct range dirty = {0, 0};

    heap_lock(&page_lock);
    struct span *span = span_new(1);
    if (span && pages_acquire(span, SPAN_LARGE, pages_for(slot_size), alignment)) {
        format_span(span);
        dirty = pages_put_to_use(span, span_pages(span)).dirty;
        heap_facts.occupied += (ptrdiff_t)span->slot_size;
        block = (void *)span->start;
    } else if (span) {
        span_delete(span);
    }
    hold_in_register(block); /* a collection can start as soon as the lock is free */
    heap_unlock(&page_lock);

    if (range_size(dirty) > 0)
        clear_in_block(addresses_of(dirty), zeroed);
    return block;
}

void large_note_alteration(uintptr_t address)
{
    struct span *span = span_at(address);
    if (span && span->kind == SPAN_LARGE)
        span->is_altered = true;
}

void large_restore_protection(struct span *span)
{
    size_t page_size = os_page_size();
    uintptr_t start = align_up(span->start, page_size),
              end = align_down(span_range(span).end, page_size);
    os_syscall(SYS_mprotect, start, end - start, PROT_READ | PROT_WRITE);
}

void large_release(struct span *span)
{
    span->states[0] = SLOT_FREE;
    heap_facts.occupied -= (ptrdiff_t)span->slot_size;
    pages_release(span);
}

bool large_free(struct span *span)
{
    heap_lock(&page_lock);
    bool live = span->kind == SPAN_LARGE;
    if (live)
        large_release(span);
    heap_unlock(&page_lock);
    heap_note_free();
    tick_on_free();
    return live;
}

bool large_resize(struct span *span, size_t slot_size)
{
    if (slot_size > heap_region.limit)
        return false;
    if (slot_size > span->slot_size)
        heap_poll(slot_size - span->slot_size, slot_size - span->slot_size);
    heap_lock(&page_lock);
    size_t old_end = span_pages(span).end;
    bool resized = pages_resize(span, pages_for(slot_size));
    heap_facts.occupied += (ptrdiff_t)(range_size(span_range(span)) - span->slot_size);
    span->slot_size = range_size(span_range(span));
    struct range dirty = {0, 0};
    if (span_pages(span).end > old_end)
        dirty = pages_put_to_use(span, (struct range){old_end, span_pages(span).end}).dirty;
    heap_unlock(&page_lock);
    if (range_size(dirty) > 0)
        clear_in_block(addresses_of(dirty), false);
    return resized;
}
