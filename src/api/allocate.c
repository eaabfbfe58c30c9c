#include "api/allocate.h"

#include "api/misuse.h"
#include "api/process.h"
#include "api/relocate.h"
#include "base/options.h"
#include "collect/collector.h"
#include "collect/count/counts.h"
#include "collect/observer.h"
#include "collect/quarantine.h"
#include "collect/registry/weak_links.h"
#include "heap/free_log.h"
#include "heap/keep.h"
#include "heap/large.h"
#include "heap/sweep.h"
#include "heap/tick.h"
#include "inspect/audit/audit.h"
#include "inspect/inspect.h"
#include "os/wipe.h"

#include <errno.h>
#include <string.h>

bool (*_Atomic out_of_memory_hook)(size_t size);

static bool frees_wait(void)
{
    return options.mode == MODE_PROTECT || options.mode == MODE_IGNORE_FREE;
}

static COLD void *allocate_under_pressure(struct block_request request)
{
    void *block = NULL;
    bool (*hook)(size_t size) = out_of_memory_hook;
    do {
        if (request.size <= heap_region.limit) {
            collector_relieve();
            block = block_allocate(request);
        }
    } while (block == NULL && hook && hook(request.size));
    if (block == NULL)
        errno = ENOMEM;
    return block;
}

static void give_kind(void *address, struct allocation allocation)
{
    struct block block;
    if (!block_find((uintptr_t)address, &block))
        return;
    if (allocation.layout)
        *block_layout_field(block) = allocation.layout;
    block_change_flags(block,
                       (allocation.flags & ~SLOT_KEPT) | (allocation.layout ? SLOT_TYPED : 0), 0);
    if (allocation.flags & SLOT_KEPT)
        heap_keep_block(block);
}

void *allocate_as(struct allocation allocation, void *caller)
{
    process_start();
    struct block_request request = allocation.block;
    /* An old word would hide a leak, or look to verify=1 like a pointer that a cycle missed. */
    request.zeroed |= inspection.records || options.verify;
    request.always_pad |= inspection.records; /* or a pointer to its neighbour would hide a leak */
    if (allocation.layout) { /* room for the layout, which serves as the spare byte too */
        request.size = min_size(request.size, SIZE_MAX / 2) + sizeof(void *) - 1;
        request.always_pad = true;
    }
    void *block = block_allocate(request);
    if (unlikely(block == NULL))
        block = allocate_under_pressure(request);
    if (unlikely(inspect_is_watching()) && block && !inspect_passes(allocation.block.size))
        inspect_allocated(block, allocation.block.size, caller);
    if (unlikely(allocation.flags || allocation.layout) && block)
        give_kind(block, allocation);
    return block;
}

static void *allocate_plain(size_t size, size_t alignment, bool zeroed, void *caller)
{
    void *block = alignment == 0 && size < this_thread_heap->fast_limit
                      ? small_allocate(size_class_above(size), zeroed)
                      : NULL;
    return block ? block
                 : allocate_as((struct allocation){.block = {size, alignment, .zeroed = zeroed}},
                               caller);
}

/* While a tool has the fast path off, this takes its place: it needs no frame either. */
static ALWAYS_INLINE void *allocate_from_bin(size_t size, bool zeroed, void *caller)
{
    void *block = NULL;
    if (size < inspection.binned_below && thread_heap_attached())
        block = small_try_bin(this_thread_heap, size, zeroed || inspection.records);
    if (block == NULL)
        return call_and_wipe(allocate_plain, size, 0, zeroed, caller);
    return inspect_passes(size) ? block : inspect_allocated(block, size, caller);
}

void *allocate_slowly(size_t size, void *caller)
{
    return allocate_from_bin(size, false, caller);
}

void *allocate_zeroed_slowly(size_t size, void *caller)
{
    return allocate_from_bin(size, true, caller);
}

void *allocate_for_loader(size_t size, void *caller)
{
    void *block = allocate_zeroed_slowly(size, caller);
    inspect_loader_allocated(block, size);
    return block;
}

void *allocate_aligned_slowly(size_t size, size_t alignment, void *caller)
{
    if (alignment <= GRANULE)
        return allocate_slowly(size, caller);
    bool is_unpadded = alignment <= PAGE_BYTES && block_goes_unpadded(size, alignment);
    void *block = is_unpadded ? block_try_unpadded(size) : NULL;
    return block ? block : call_and_wipe(allocate_plain, size, alignment, false, caller);
}

static ALWAYS_INLINE bool find_live_start(const void *address, struct block *block)
{
    return block_find((uintptr_t)address, block) && block->start == (uintptr_t)address &&
           (*block->state & (SLOT_LIVE | SLOT_QUARANTINED)) == SLOT_LIVE;
}

/* Finds the block that the program is giving up; false after misuse. */
static ALWAYS_INLINE bool take_back(void *address, const char *call, void *caller,
                                    struct block *block)
{
    bool live = find_live_start(address, block);
    if (live && unlikely(free_log_is_open))
        free_log_add(block->span, block->state);
    if (live && unlikely(sweep_is_due(block->span)) &&
        sweep_stop_if_condemned(block->span, block->state))
        misuse_blow_fuse(address, call);
    /* If the program hid the block, a sweep may have taken it just now. */
    atomic_signal_fence(memory_order_seq_cst);
    if (likely(live && block_is_live(*block)))
        return true;
    misuse_report(address, call, caller);
    return false;
}

static ALWAYS_INLINE void release(struct block block, const char *call, void *caller)
{
    if (unlikely(inspection.audits))
        audit_note_release(block);
    if (unlikely(*block.state & SLOT_WATCHED))
        observers_note_free(block);
    if (unlikely(!(frees_wait() ? quarantine_add(block) : block_free(block))))
        misuse_report((void *)block.start, call, caller);
}

static void deallocate_any(void *address, void *caller)
{
    struct block block;
    if (take_back(address, "free", caller, &block))
        release(block, "free", caller);
}

void deallocate_slowly(void *address, void *caller)
{
    address = without_ignored_tag(address);
    bool is_done =
        address == NULL || (options.mode == MODE_PROTECT ? quarantine_try_protect(address)
                                                         : small_try_free_remote(address));
    if (!is_done)
        call_and_wipe(deallocate_any, address, caller);
}

/* An old word in a counted block's field would be released with it. */
static struct allocation same_kind(struct block block, size_t size)
{
    bool is_counted = block_traits(block) & TRAIT_COUNTED;
    return (struct allocation){
        .block = {is_counted && size > LARGEST_COUNTED ? SIZE_MAX : size, .zeroed = is_counted},
        .flags = *block.state & (SLOT_POINTER_FREE | SLOT_KEPT),
        .layout = *block.state & SLOT_TYPED ? *block_layout_field(block) : NULL,
    };
}

/* After misuse that the program is to survive: a new block, with whatever the old one still has. */
static COLD void *reallocate_misused(void *address, size_t size, void *caller)
{
    struct block block;
    bool waiting = block_find((uintptr_t)address, &block) && block.start == (uintptr_t)address &&
                   block_is_live(block);
    if (!waiting) {
        errno = EINVAL;
        return NULL;
    }
    void *moved = allocate_as(same_kind(block, size), caller);
    if (moved == NULL)
        return NULL;
    relocate_side_word(block, moved);
    return memcpy(moved, address, min_size(size, block_usable_size(block)));
}

/* A large block that grows in small steps will soon grow again, and moving it is costly. */
static void *allocate_successor(struct block block, size_t size, bool zeroed, void *caller)
{
    struct allocation allocation = same_kind(block, size);
    allocation.block.zeroed |= zeroed;
    size_t old_size = block.span->slot_size;
    void *moved = NULL;
    if (*block.state == SLOT_LIVE && size >= max_size(old_size, LARGEST_SLOT) &&
        size - old_size < old_size / 4 && !inspect_is_watching() && !options.verify)
        moved = block_allocate((struct block_request){
            size, .room = align_down(size + size / 4, PAGE_BYTES) - 1 - size, .zeroed = zeroed});
    return moved ? moved : allocate_as(allocation, caller);
}

static void *reallocate_any(void *address, size_t size, void *caller)
{
    struct block block;
    if (!take_back(address, "realloc", caller, &block))
        return reallocate_misused(address, size, caller);
    size_t old_size = block_usable_size(block), old_slot_size = block.span->slot_size;
    if (unlikely(block.span->is_altered))
        large_restore_protection(block.span);
    if (unlikely(*block.state & SLOT_WATCHED) && size < old_slot_size) {
        collector_lock();
        weak_links_cut(block, size);
        collector_unlock();
    }
    /* Where frees wait, a block must not give up its tail under a dangling pointer. */
    if (!options.verify && block_resize(block, size, !frees_wait())) {
        if (unlikely(block_traits(block) & TRAIT_COUNTED)) /* see same_kind */
            clear_in_block((struct range){block.start + size, block.start + old_size}, true);
        if (unlikely(inspect_is_watching()))
            inspect_resized(block, old_slot_size, size, caller);
        if (block.span->kind == SPAN_LARGE) /* the program may make no other call */
            tick_on_free();
        return address;
    }

    bool zeroed = relocate_needs_zeros(block);
    void *moved = allocate_successor(block, size, zeroed, caller);
    if (moved == NULL)
        return size <= old_size ? address : NULL;
    relocate(block, moved, min_size(size, block_capacity(block)), zeroed, !frees_wait());
    struct block successor;
    if (unlikely(*block.state & SLOT_WATCHED) && block_find((uintptr_t)moved, &successor))
        observers_note_move(block, successor);
    if (!small_try_free(address))
        release(block, "realloc", caller);
    return moved;
}

void *reallocate(void *address, size_t size, void *caller)
{
    bool is_fast = options.mode == MODE_PROTECT && size < this_thread_heap->fast_limit;
    void *resized = is_fast ? quarantine_try_resize(address, size) : NULL;
    return resized ? resized : call_and_wipe(reallocate_any, address, size, caller);
}

size_t usable_size(const void *address)
{
    struct block block;
    size_t size = find_live_start(address, &block) ? block_usable_size(block) : 0;
    hold_in_register(address); /* or a movable block could leave its slot meanwhile */
    return size;
}
