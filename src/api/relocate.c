#include "api/relocate.h"

#include "collect/collector.h"
#include "collect/count/counts.h"
#include "collect/registry/registry.h"
#include "collect/registry/runtime.h"
#include "collect/registry/tracers.h"
#include "collect/registry/weak_links.h"
#include "heap/backing.h"
#include "heap/locking.h"
#include "heap/pages.h"
#include "heap/touched.h"
#include "os/proc/memory.h"
#include "os/proc/pagemap.h"
#include "os/syscall.h"
#include "roots/world.h"

#include <string.h>

/* The pages of a block this big go back as they are copied. */
#define MOVED_IN_PIECES (8 * MIB)
/* Asking the kernel costs about as much as the faults for reading this. */
#define WORTH_A_SURVEY (256 * KIB)

struct copy {
    struct range from;
    char *to;
    bool skips_blank;  /* `to` is zeroed, so blank pages need no copy, and stay out of memory */
    bool skips_unseen; /* and these need no reading */
};

bool relocate_needs_zeros(struct block from)
{
    return (from.span->kind == SPAN_LARGE && backing_expects_sparse(from.span)) ||
           block_is_traced(from);
}

static void note_touched(void *unused, struct range pages, bool present)
{
    (void)unused;
    (void)present;
    heap_lock(&page_lock);
    touched_set_unseen(pages, false);
    heap_unlock(&page_lock);
}

static void survey(void *context)
{
    struct copy *copy = context;
    struct range pages = {align_down(copy->from.start, os_page_size()),
                          align_up(copy->from.end, os_page_size())};
    struct page_visitor visitor = {.found = note_touched};
    int pagemap = proc_pagemap();
    copy->skips_unseen = pagemap >= 0 && (pagemap_scan_written(pagemap, pages, visitor) ||
                                          pagemap_read_written(pagemap, pages, visitor));
    proc_memory_close();
}

static void copy_run(const struct copy *copy, struct range run)
{
    char *to = copy->to + (run.start - copy->from.start);
    for (; copy->skips_blank && range_size(run) >= TOUCH_GRAIN; run.start += TOUCH_GRAIN) {
        if (!touched_page_is_blank(run.start))
            memcpy(to, (const void *)run.start, TOUCH_GRAIN);
        to += TOUCH_GRAIN;
    }
    memcpy(to, (const void *)run.start, range_size(run));
}

static void copy_piece(const struct copy *copy, struct range piece)
{
    for (struct range run = piece; piece.start < piece.end; piece.start = run.end) {
        if (copy->skips_unseen)
            run = touched_find(piece, false);
        copy_run(copy, run);
    }
}

/* Both blocks are live meanwhile, so each pointer is always in one of them. */
static void copy_all(const struct copy *copy, bool may_discard)
{
    struct range rest = copy->from;
    uintptr_t discarded = align_up(rest.start, ARCH_HUGE_PAGE);
    while (unlikely(range_size(rest) >= MOVED_IN_PIECES) && may_discard) {
        copy_piece(copy, (struct range){rest.start, rest.start + MOVED_IN_PIECES});
        rest.start += MOVED_IN_PIECES;
        struct range copied = {discarded, align_down(rest.start, ARCH_HUGE_PAGE)};
        memory_discard(copied);
        discarded = copied.end;
    }
    copy_piece(copy, rest);
}

void relocate_side_word(struct block from, const void *to)
{
    if (!(block_traits(from) & (TRAIT_COUNTED | TRAIT_HASHED)))
        return;
    struct block successor = registry_block((uintptr_t)to);
    uint32_t word = *side_word(from.state);
    if (block_traits(from) & TRAIT_HASHED) {
        *side_word(successor.state) = word;
        return;
    }
    word = word < COUNT_ENDING ? word : 1; /* after misuse */
    count_begin(side_tables, successor.state, word);
    count_announce(successor, word);
}

void relocate(struct block from, char *to, size_t size, bool is_zeroed, bool may_discard)
{
    bool is_traced = block_is_traced(from);
    struct copy copy = {.from = {from.start, from.start + size}};
    copy.to = to;
    copy.skips_blank = is_zeroed && from.span->kind == SPAN_LARGE;
    if (copy.skips_blank && !from.span->is_altered && !runtime_lock_is_mine() &&
        touched_count_unseen(copy.from) >= WORTH_A_SURVEY) {
        collector_lock();
        world_enter(survey, &copy);
        collector_unlock();
    }
    /* A collection must not clear a link that is half way, nor trace half a block. */
    bool is_locked = is_traced || (*from.state & SLOT_WATCHED);
    if (is_locked)
        collector_lock();
    if (is_locked && !is_traced && !weak_links_lie_in(from)) {
        collector_unlock();
        is_locked = false;
    }
    relocate_side_word(from, to);
    copy_all(&copy, may_discard && !is_traced);
    if (is_locked) {
        weak_links_move(from, registry_block((uintptr_t)to));
        collector_unlock();
    }
}
