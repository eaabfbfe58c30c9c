/* Runs while the world is stopped. */
#include "collect/mark/root_scan.h"

#include "collect/mark/irregular.h"
#include "collect/mark/mark.h"
#include "collect/mark/root_copy.h"
#include "collect/observer.h"
#include "heap/keep.h"
#include "os/lock.h"
#include "roots/roots.h"

#define LEAST_QUEUED (16 * KIB)
#define LEAST_LEFT_TO_SNAPSHOT (256 * KIB)

static struct {
    bool queues; /* long pieces, for the helpers or the snapshot */
    bool needs_witness;
    size_t bytes;
} scan;

static void mark_piece(struct range words, bool in_place)
{
    if (!scan.queues || !in_place || range_size(words) < LEAST_QUEUED) {
        mark_words(words);
        return;
    }
    scan.needs_witness = scan.needs_witness && !root_copy_add_witness(words, words.start);
    if (!scan.needs_witness)
        marker_push(&lead_marker, words);
}

static void visit_root(void *unused, const struct root *root)
{
    (void)unused;
    scan.bytes += range_size(root->readable);
    uintptr_t shift = root->readable.start - root->address;
    struct range rest = {root->address, root->address + range_size(root->readable)};
    for (struct range excluded; root->address != 0 && observers_exclude(rest, &excluded);) {
        mark_piece((struct range){rest.start + shift, excluded.start + shift}, shift == 0);
        rest.start = excluded.end;
    }
    mark_piece((struct range){rest.start + shift, rest.end + shift}, shift == 0);
}

/* An unaligned pointer may lie across two mappings, so those are read together. */
static bool leave_to_snapshot(void *unused, struct range mapping)
{
    (void)unused;
    if (range_size(mapping) < LEAST_LEFT_TO_SNAPSHOT || overhang() != 0)
        return false;
    scan.queues = scan.needs_witness = true;
    mark_note_failure(roots_scan_carefully(mapping, &(struct root_visitor){.visit = visit_root}));
    scan.queues = scan.needs_witness = false;
    return true;
}

static void scan_irregular(void)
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

/* Where a stack has dropped entries, only the heap is gone over again. */
static void scan_in_parallel(void)
{
    struct root_visitor visitor = {.visit = visit_root};
    scan.queues = true;
    mark_note_failure(roots_scan(&visitor));
    mark_drain(NO_DEADLINE);
    scan.queues = false;
    if (mark_plan.overflowed)
        mark_note_failure(roots_scan(&visitor));
}

void root_scan(void)
{
    scan.bytes = 0;
    scan_irregular();
    if (mark_plan.records)
        mark_note_failure(
            roots_scan(&(struct root_visitor){.visit = visit_root, .claim = leave_to_snapshot}));
    else
        scan_in_parallel();
    heap_each_kept(mark_block);
    observers_notify(COLLECTOR_MARK_ROOTS);
}

static void visit_data(void *unused, const struct root *root)
{
    if (root->kind != ROOT_STACK && root->kind != ROOT_REGISTERS)
        visit_root(unused, root);
}

void root_scan_data(void)
{
    size_t bytes = scan.bytes;
    mark_note_failure(roots_scan(&(struct root_visitor){.visit = visit_data}));
    scan.bytes = bytes;
}

size_t root_scan_size(void)
{
    return scan.bytes;
}
