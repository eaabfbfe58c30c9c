/* Partly runs while the world is stopped. */
#include "collect/registry/root_ranges.h"

#include "collect/collector.h"
#include "collect/mark/mark.h"
#include "collect/registry/module.h"
#include "roots/roots.h"

#include <errno.h>
#include <string.h>

struct entry {
    struct range words;
    enum range_rule rule;
    uintptr_t module; /* an exclusion lapses with the library that it lies in */
};

/* In address order; none is empty, and none overlaps another. */
static struct region list = {.limit = 16 * GIB};
static size_t count;

static struct entry *entries(void)
{
    return (struct entry *)list.start;
}

static size_t first_ending_after(uintptr_t address)
{
    struct range candidates = {0, count};
    while (range_size(candidates) > 0) {
        size_t middle = candidates.start + range_size(candidates) / 2;
        if (entries()[middle].words.end > address)
            candidates.end = middle;
        else
            candidates.start = middle + 1;
    }
    return candidates.start;
}

/* A word that is only partly in the range is scanned, if either rule says so. */
static struct range whole_words(struct range range, enum range_rule rule)
{
    size_t word = sizeof(uintptr_t);
    if (rule == RANGE_ADDED)
        return (struct range){align_down(range.start, word), align_up(range.end, word)};
    return (struct range){align_up(range.start, word), align_down(range.end, word)};
}

static struct entry part_of(struct entry entry, uintptr_t start, uintptr_t end)
{
    entry.words = range_overlap(entry.words, (struct range){start, end});
    return entry;
}

static int replace(struct entry entry)
{
    if (!region_grow(&list, (count + 2) * sizeof entry))
        return ENOMEM;
    size_t first = first_ending_after(entry.words.start), end = first;
    for (; end < count && entries()[end].words.start < entry.words.end; end++) {
        /* A snapshot has passed over it. */
        if (entries()[end].rule == RANGE_EXCLUDED && entry.rule != RANGE_EXCLUDED)
            collector_distrust_marks();
    }
    struct entry parts[3];
    size_t part_count = 0;
    if (first < end && entries()[first].words.start < entry.words.start)
        parts[part_count++] = part_of(entries()[first], 0, entry.words.start);
    if (entry.rule != RANGE_DEFAULT)
        parts[part_count++] = entry;
    if (first < end && entries()[end - 1].words.end > entry.words.end)
        parts[part_count++] = part_of(entries()[end - 1], entry.words.end, UINTPTR_MAX);
    memmove(entries() + first + part_count, entries() + end, (count - end) * sizeof entry);
    memcpy(entries() + first, parts, part_count * sizeof entry);
    count = count - (end - first) + part_count;
    return 0;
}

int root_ranges_set(struct range range, enum range_rule rule)
{
    struct range words = whole_words(range, rule);
    if (range_size(range) == 0 || words.start >= words.end)
        return 0;
    return replace((struct entry){words, rule, module_at(words.start)});
}

bool root_ranges_meet(struct range bytes)
{
    size_t first = first_ending_after(bytes.start);
    return first < count && entries()[first].words.start < bytes.end;
}

static void mark_piece(void *unused, const struct root *piece)
{
    (void)unused;
    mark_words(piece->readable);
}

void root_ranges_mark(enum range_rule rule)
{
    static const struct root_visitor visitor = {.visit = mark_piece, .reads_files = true};
    for (size_t i = 0; i < count; i++) {
        if (entries()[i].rule == rule)
            mark_note_failure(roots_scan_carefully(entries()[i].words, &visitor));
    }
}

bool root_ranges_find_excluded(struct range roots, struct range *excluded)
{
    size_t i = first_ending_after(roots.start);
    for (; i < count && entries()[i].words.start < roots.end; i++) {
        const struct entry *entry = &entries()[i];
        *excluded = range_overlap(entry->words, roots);
        if (entry->rule == RANGE_EXCLUDED && range_size(*excluded) > 0 &&
            module_at(excluded->start) == entry->module)
            return true;
    }
    return false;
}
