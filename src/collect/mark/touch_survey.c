/* Runs while the world is stopped. */
#include "collect/mark/touch_survey.h"

#include "collect/mark/irregular.h"
#include "heap/free_runs.h"
#include "heap/pages.h"
#include "heap/touched.h"
#include "roots/roots.h"

/* The kernel walks this much in the time of another system call. */
#define BRIDGED_GAP (2 * MIB)
#define BYTES_PER_SAMPLE (256 * KIB)

static void note_touched(void *unused, const struct root *piece)
{
    (void)unused;
    touched_set_unseen((struct range){piece->address, piece->address + range_size(piece->readable)},
                       false);
}

static void survey_part(struct range part)
{
    if (roots_scan_carefully(part, &(struct root_visitor){.visit = note_touched}) != SKIP_NONE)
        touched_set_unseen(part, false);
    for (size_t page = page_of(part.start); page_address(page) < part.end;) {
        struct span *span = page_map_step(&page);
        if (span && span_has_blocks(span) && span_may_be_sparse(span))
            pages_note_absent(span, touched_count_unseen(span_range(span)));
    }
}

void touch_survey(void)
{
    struct range rest = addresses_of((struct range){1, min_size(free_frontier, page_map.horizon)});
    struct range part = {0, 0};
    while (rest.start < rest.end) {
        struct range unseen = touched_find(rest, true);
        if (range_size(unseen) == 0)
            break;
        if (unseen.start > part.end + BRIDGED_GAP) {
            if (range_size(part) > 0)
                survey_part(part);
            part.start = unseen.start;
        }
        rest.start = part.end = unseen.end;
    }
    if (range_size(part) > 0)
        survey_part(part);
}

static bool is_resident_and_blank(uintptr_t page)
{
    struct range whole = {page, page + TOUCH_GRAIN};
    return touched_count_unseen(whole) == 0 &&
           range_size(irregular_first_regular(whole)) == TOUCH_GRAIN && touched_page_is_blank(page);
}

/* Under a huge page, the only sign of an untouched page is that it is all zeros. One page at a
 * scattered place stands for each stretch. */
static size_t estimate_blank(struct range slot)
{
    struct range pages = {align_up(slot.start, TOUCH_GRAIN), align_down(slot.end, TOUCH_GRAIN)};
    size_t blank = 0;
    for (uintptr_t at = pages.start; at < pages.end; at += BYTES_PER_SAMPLE) {
        size_t stretch = min_size(pages.end - at, BYTES_PER_SAMPLE);
        size_t offset = (size_t)(at * 0x9e3779b97f4a7c15 >> 32) * stretch >> 32;
        blank += is_resident_and_blank(align_down(at + offset, TOUCH_GRAIN)) ? stretch : 0;
    }
    return blank;
}

void touch_count_unused(struct block block, struct mark_counts *counts)
{
    struct range slot = block_slot(block);
    size_t untouched = min_size(touched_count_unseen(slot), range_size(slot));
    counts->untouched += untouched;
    if (block.span->is_giant)
        return;
    size_t blank = estimate_blank(slot);
    counts->blank += blank;
    counts->wasted += untouched + blank;
}
