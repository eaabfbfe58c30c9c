#include "heap/free_runs.h"

#include "base/bitmap.h"
#include "heap/span_pool.h"

/* One list for each length under EXACT_LISTS, then eight for each doubling. */
enum { EXACT_LISTS = 256, LIST_COUNT = EXACT_LISTS + 8 * 24, FIT_ATTEMPTS = 16 };

size_t free_frontier = 1;

static struct span *lists[LIST_COUNT];
static uint64_t occupied[LIST_COUNT / 64];

static size_t list_for(size_t pages)
{
    if (pages < EXACT_LISTS)
        return pages;
    size_t power = highest_bit(pages);
    return EXACT_LISTS + 8 * (power - 8) + (pages >> (power - 3) & 7);
}

struct span *free_runs_find(size_t pages)
{
    size_t list = list_for(pages);
    struct span *run = lists[list];
    for (int attempt = 0; run && attempt < FIT_ATTEMPTS; attempt++, run = run->next) {
        if (run->pages >= pages)
            return run;
    }
    list = bitmap_find(occupied, (struct range){list + 1, LIST_COUNT}, true);
    return list < LIST_COUNT ? lists[list] : NULL;
}

static void name_ends(struct range pages, struct span *run)
{
    page_map.spans[pages.start] = run;
    page_map.spans[pages.end - 1] = run;
}

void free_runs_remove(struct span *run)
{
    size_t list = list_for(run->pages);
    span_list_remove(&lists[list], run);
    if (lists[list] == NULL)
        occupied[list / 64] &= ~((uint64_t)1 << (list % 64));
    name_ends(span_pages(run), NULL);
}

/* Removes the free run that `page` ends or begins, if any, and returns its length. */
static size_t absorb_run_at(size_t page)
{
    struct span *run = page_map.spans[page];
    if (run == NULL || run->kind != SPAN_FREE)
        return 0;
    size_t pages = run->pages;
    free_runs_remove(run);
    span_delete(run);
    return pages;
}

void free_runs_add(struct range pages, struct span *spare)
{
    pages.start -= absorb_run_at(pages.start - 1);
    if (pages.end == free_frontier) {
        free_frontier = pages.start;
        span_delete(spare);
        return;
    }
    pages.end += absorb_run_at(pages.end);
    spare->kind = SPAN_FREE;
    spare->start = page_address(pages.start);
    spare->pages = (uint32_t)range_size(pages);
    name_ends(pages, spare);

    size_t list = list_for(spare->pages);
    span_list_append(&lists[list], spare);
    lists[list] = spare; /* the most recently freed is the most likely to be cached */
    occupied[list / 64] |= (uint64_t)1 << (list % 64);
}

void free_runs_each(bool (*visit)(struct range pages, void *context), void *context)
{
    for (size_t list = LIST_COUNT - 1; list > 0; list--) {
        for (struct span *run = lists[list]; run; run = run->next) {
            if (!visit(span_pages(run), context))
                return;
            if (run->next == lists[list])
                break;
        }
    }
}
