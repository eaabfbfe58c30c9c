/* Runs while the world is stopped, except for the roots_expect functions. */
#include "os/proc/memory.h"
#include "os/proc/pagemap.h"
#include "os/readable.h"
#include "roots/roots.h"
#include "roots/survey.h"

#include <stdatomic.h>

/* Searching for guards walks the page tables. Up to this size, that is cheap enough to do unasked.
 */
#define ALWAYS_SEARCHED (64 * MIB)

static _Atomic bool expects_guards, expects_fault_handler;

/* Joins adjacent parts before it reports them. */
struct report {
    void (*found)(void *context, struct range part);
    void *context;
    struct range within, part;
};

void roots_expect_guards(void)
{
    expects_guards = true;
}

void roots_expect_fault_handler(void)
{
    expects_fault_handler = true;
}

static void flush(const struct report *report)
{
    if (range_size(report->part) != 0)
        report->found(report->context, report->part);
}

static void add(struct report *report, struct range part)
{
    part = range_overlap(part, report->within);
    if (range_size(part) == 0)
        return;
    if (part.start != report->part.end) {
        flush(report);
        report->part.start = part.start;
    }
    report->part.end = part.end;
}

static void found_guard(void *report, struct range pages, bool present)
{
    (void)present;
    expects_guards = true;
    add(report, pages);
}

static void add_guards(struct report *report, struct range range)
{
    size_t page_size = os_page_size();
    struct range pages = {align_down(range.start, page_size), align_up(range.end, page_size)};
    if (pagemap_scan_guards(proc_pagemap(), pages, (struct page_visitor){found_guard, report}))
        return;
    for (uintptr_t page = pages.start; expects_guards && page < pages.end; page += page_size) {
        if (!address_is_readable(page))
            add(report, (struct range){page, page + page_size});
    }
}

static bool may_wait_for_handler(const struct mapping *mapping)
{
    return expects_fault_handler && (!survey_read_details() || mapping->details.has_fault_handler);
}

void roots_find_irregular(struct range range, void (*found)(void *context, struct range part),
                          void *context)
{
    struct report report = {.found = found, .context = context, .within = range};
    uintptr_t regular_end = range.start;
    EACH_MAPPING (mapping, range) {
        if (!mapping_is_plain(mapping) || may_wait_for_handler(mapping))
            continue;
        struct range part = range_overlap(mapping->entry.range, range);
        add(&report, (struct range){regular_end, part.start});
        if (expects_guards || range_size(range) <= ALWAYS_SEARCHED)
            add_guards(&report, part);
        regular_end = part.end;
    }
    add(&report, (struct range){regular_end, range.end});
    flush(&report);
}
