#include "heap/large.h"

#include "base/bitmap.h"
#include "heap/heap.h"
#include "heap/locking.h"
#include "heap/pages.h"
#include "heap/small.h"
#include "os/syscall.h"

#include <string.h>
#include <sys/mman.h>

/* From the first to the last page of `pages` that may not be zero. */
static struct range dirty_extent(struct range pages)
{
    struct range extent = bitmap_find_run(page_map.dirty, pages);
    for (struct range run = extent; range_size(run) > 0;) {
        extent.end = run.end;
        run = bitmap_find_run(page_map.dirty, (struct range){run.end, pages.end});
    }
    return (struct range){page_address(extent.start), page_address(extent.end)};
}

/* Past this size the program may never touch most of it, so the kernel's zeros are cheaper. */
static void zero(struct range bytes)
{
    if (range_size(bytes) >= 64 * MIB) {
        struct range inner = {align_up(bytes.start, ARCH_HUGE_PAGE),
                              align_down(bytes.end, ARCH_HUGE_PAGE)};
        if (memory_discard(inner)) {
            memset((void *)inner.end, 0, bytes.end - inner.end);
            bytes.end = inner.start;
        }
    }
    memset((void *)bytes.start, 0, range_size(bytes));
}

static void format_span(struct span *span)
{
    span->slot_size = range_size(span_range(span));
    span->reciprocal = 0;
    span->slots = 1;
    memset(span->states, SLOT_ABSENT, GROUP_SLOTS);
    span->states[0] = SLOT_LIVE;
}

void *large_allocate(size_t slot_size, size_t alignment, bool zeroed)
{
    if (slot_size > heap_region.limit || alignment > heap_region.limit)
        return NULL;
    heap_poll(slot_size, slot_size);
    void *block = NULL;
    struct range dirty = {0, 0};

    heap_lock(&page_lock);
    struct span *span = span_new(1);
    if (span && pages_acquire(span, SPAN_LARGE, pages_for(slot_size), alignment)) {
        if (zeroed)
            dirty = dirty_extent(span_pages(span));
        pages_make_dirty(span_pages(span));
        format_span(span);
        heap_facts.occupied += (ptrdiff_t)span->slot_size;
        block = (void *)span->start;
    } else if (span) {
        span_delete(span);
    }
    hold_in_register(block); /* a collection can start as soon as the lock is free */
    heap_unlock(&page_lock);

    if (range_size(dirty) > 0)
        zero(dirty);
    return block;
}

void large_note_protection(uintptr_t address)
{
    struct span *span = span_at(address);
    if (span && span->kind == SPAN_LARGE)
        span->reprotected = true;
}

void large_restore_protection(struct span *span)
{
    size_t page_size = os_page_size();
    uintptr_t start = align_up(span->start, page_size),
              end = align_down(span_range(span).end, page_size);
    os_syscall(SYS_mprotect, start, end - start, PROT_READ | PROT_WRITE);
    span->reprotected = false;
}

void large_release(struct span *span)
{
    if (unlikely(span->reprotected))
        large_restore_protection(span);
    span->states[0] = SLOT_FREE;
    heap_facts.occupied -= (ptrdiff_t)span->slot_size;
    pages_release(span);
}

bool large_free(struct span *span)
{
    heap_lock(&page_lock);
    bool live = span->kind == SPAN_LARGE;
    if (live) {
        heap_facts.freeing_activity++;
        large_release(span);
    }
    heap_unlock(&page_lock);
    return live;
}

bool large_resize(struct span *span, size_t slot_size)
{
    if (slot_size > heap_region.limit)
        return false;
    if (slot_size > span->slot_size)
        heap_poll(slot_size - span->slot_size, slot_size - span->slot_size);
    heap_lock(&page_lock);
    bool resized = pages_resize(span, pages_for(slot_size));
    heap_facts.occupied += (ptrdiff_t)(range_size(span_range(span)) - span->slot_size);
    span->slot_size = range_size(span_range(span));
    heap_unlock(&page_lock);
    return resized;
}
