/* Runs while the world is stopped. */
#include "collect/mark/root_scan.h"

#include "base/options.h"
#include "collect/mark/irregular.h"
#include "collect/mark/mark.h"
#include "collect/observer.h"
#include "heap/keep.h"
#include "os/clock.h"
#include "os/lock.h"
#include "os/write_tracker.h"
#include "roots/roots.h"

#define TRACKED_MAPPING_SIZE (2 * MIB)
#define BYTES_PER_TAKE (2 * MIB)
#define LEAST_SHARED (16 * KIB)

enum { MOST_TRACKED = 4096 };

/* Mappings in address order. A clean page of one that the previous scan tracked has been scanned
 * since the marks last started afresh. */
struct mapping_list {
    size_t count;
    struct range mappings[MOST_TRACKED];
};

static struct region lists = {.limit = 2 * sizeof(struct mapping_list)};

static struct {
    struct mapping_list *previous, *current;
    size_t cursor;        /* in `previous` */
    struct range mapping; /* that is being claimed */
    uint64_t deadline;
    bool complete;
    bool shares; /* long pieces are queued, so that helpers can take them */
    size_t bytes, most_bytes;
} scan;

void root_scan_restart(void)
{
    if (scan.current)
        scan.current->count = 0;
    scan.most_bytes = 0;
}

static void mark_piece(struct range words, bool in_place)
{
    if (scan.shares && in_place && range_size(words) >= LEAST_SHARED)
        marker_push(&lead_marker, words);
    else
        mark_words(words);
}

/* `readable` holds what the program sees at `address`. */
static void mark_unexcluded(struct range readable, uintptr_t address)
{
    scan.bytes += range_size(readable);
    uintptr_t shift = readable.start - address;
    struct range rest = {address, address + range_size(readable)};
    for (struct range excluded; address != 0 && observers_exclude(rest, &excluded);) {
        mark_piece((struct range){rest.start + shift, excluded.start + shift}, shift == 0);
        rest.start = excluded.end;
    }
    mark_piece((struct range){rest.start + shift, rest.end + shift}, shift == 0);
}

static void visit_root(void *context, const struct root *root)
{
    (void)context;
    mark_unexcluded(root->readable, root->address);
}

static void visit_written(struct range pages, bool present)
{
    if (present && overhang() == 0) {
        mark_unexcluded(pages, pages.start);
        return;
    }
    pages = range_overlap(scan.mapping,
                          (struct range){pages.start - overhang(), pages.end + overhang()});
    mark_note_failure(roots_scan_carefully(pages, &(struct root_visitor){.visit = visit_root}));
}

/* Whatever the previous scan did not track counts as written. */
static bool restart_new_parts(struct range mapping)
{
    const struct mapping_list *previous = scan.previous;
    while (scan.cursor < previous->count && previous->mappings[scan.cursor].end <= mapping.start)
        scan.cursor++;
    struct range known = {mapping.end, mapping.end};
    if (scan.cursor < previous->count && previous->mappings[scan.cursor].start < mapping.end)
        known = range_overlap(previous->mappings[scan.cursor], mapping);
    struct range before = {mapping.start, known.start}, after = {known.end, mapping.end};
    return (range_size(before) == 0 || write_tracker_restart(before)) &&
           (range_size(after) == 0 || write_tracker_restart(after));
}

static bool claim_mapping(void *context, struct range mapping)
{
    (void)context;
    if (range_size(mapping) < TRACKED_MAPPING_SIZE || scan.current->count == MOST_TRACKED ||
        !restart_new_parts(mapping))
        return false;
    scan.mapping = mapping;
    for (struct range rest = mapping; rest.start < rest.end && scan.complete;) {
        size_t bytes_before = scan.bytes;
        if (!write_tracker_take(&rest, BYTES_PER_TAKE, visit_written))
            return false;
        if (scan.bytes - bytes_before >= BYTES_PER_TAKE / 8 && clock_now() >= scan.deadline)
            scan.complete = false;
    }
    scan.current->mappings[scan.current->count++] = mapping;
    return true;
}

static bool swap_lists(void)
{
    if (!region_grow(&lists, lists.limit))
        return false;
    struct mapping_list *pair = (struct mapping_list *)lists.start;
    scan.previous = scan.current == pair ? pair : pair + 1;
    scan.current = scan.current == pair ? pair + 1 : pair;
    scan.current->count = scan.cursor = 0;
    return true;
}

void root_scan_irregular(void)
{
    observers_notify(COLLECTOR_STOPPED);
    for (size_t i = 0; i < irregular_count(); i++) {
        struct range part = irregular_part(i);
        struct block block;
        for (uintptr_t at = part.start; at < part.end;) {
            bool found = block_find(at, &block);
            if (found && block_is_live(block))
                mark_block(block);
            at = found ? block_slot(block).end : align_down(at, PAGE_BYTES) + PAGE_BYTES;
        }
        mark_words_carefully(part);
    }
}

/* A queued root must be read before the program runs again and can unmap it. And where a stack has
 * dropped entries, only the heap is gone over again. */
static void finish_shared_roots(void)
{
    mark_drain(NO_DEADLINE);
    scan.shares = false;
    if (mark_plan.overflowed)
        mark_note_failure(roots_scan(&(struct root_visitor){.visit = visit_root}));
}

bool root_scan(bool tracked, uint64_t deadline)
{
    scan.deadline = deadline;
    scan.complete = true;
    scan.bytes = 0;
    struct root_visitor visitor = {.visit = visit_root};
    if (tracked && swap_lists())
        visitor.claim = claim_mapping;
    scan.shares = deadline == NO_DEADLINE;
    mark_note_failure(roots_scan(&visitor));
    scan.most_bytes = max_size(scan.most_bytes, scan.bytes);
    if (scan.shares)
        finish_shared_roots();
    heap_each_kept(mark_block);
    observers_notify(COLLECTOR_MARK_ROOTS);
    return scan.complete;
}

size_t root_scan_size(void)
{
    return scan.most_bytes;
}
