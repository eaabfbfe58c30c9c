/* Runs while the world is stopped. A visitor may call back into this file. */
#include "roots/contents.h"

#include "base/options.h"
#include "os/proc/memory.h"
#include "os/proc/pagemap.h"
#include "os/syscall.h"

#include <string.h>
#include <sys/mman.h>

#define COPY_SIZE (16 * KIB)
/* From this size, it is cheaper to ask smaps whether a mapping is empty than to list its pages. */
#define LARGE_MAPPING (256 * MIB)
/* The most that is read page by page, when the kernel will not say which pages are in swap. */
#define MOST_READ_BLINDLY (4 * GIB)

struct reading {
    struct reader *reader;
    const struct mapping *mapping;
    struct range wanted;
};

static void visit(const struct reader *reader, const void *words, size_t size, uintptr_t address)
{
    struct root root = reader->label;
    root.readable = (struct range){(uintptr_t)words, (uintptr_t)words + size};
    root.address = address;
    reader->visitor->visit(reader->visitor->context, &root);
}

/* An unaligned pointer may lie across two pieces, even of different mappings. */
static void visit_piece(struct reader *reader, const uintptr_t *words, struct range piece)
{
    size_t size = range_size(piece);
    if (options.align < sizeof *words && size >= sizeof *words) {
        uintptr_t seam[] = {reader->last_word, words[0]};
        if (piece.start == reader->last_end)
            visit(reader, seam, sizeof seam, piece.start - sizeof *words);
        reader->last_end = piece.end;
        reader->last_word = words[size / sizeof *words - 1];
    }
    if (size != 0)
        visit(reader, words, size, piece.start);
}

static struct range whole_pages(struct range range)
{
    size_t page_size = os_page_size();
    return (struct range){align_down(range.start, page_size), align_up(range.end, page_size)};
}

/* The kernel does not always read past a mapping's protection. No thread can see it lifted. */
static long copy_unprotected(void *copy, struct range source, int protection)
{
    struct range pages = whole_pages(source);
    if (os_syscall(SYS_mprotect, pages.start, range_size(pages), protection | PROT_READ) < 0)
        return -1;
    long copied = proc_memory_copy(copy, source);
    os_syscall(SYS_mprotect, pages.start, range_size(pages), protection);
    return copied;
}

static long copy_some(void *copy, const struct mapping *mapping, struct range source)
{
    if (!proc_memory_never_waits() &&
        (!survey_read_details() || mapping->details.has_fault_handler))
        return -1;
    long copied = proc_memory_copy(copy, source);
    if (copied == 0 && !(mapping->entry.protection & PROT_READ))
        return copy_unprotected(copy, source, mapping->entry.protection);
    return copied;
}

/* A page that even the kernel cannot read holds nothing: it is a guard, or past a file's end. */
static NOINLINE void visit_copies(const struct reading *reading, struct range rest)
{
    uintptr_t copy[COPY_SIZE / sizeof(uintptr_t)];
    while (rest.start < rest.end) {
        struct range piece = {rest.start, min_size(rest.end, rest.start + sizeof copy)};
        long copied = copy_some(copy, reading->mapping, piece);
        if (copied < 0) {
            reading->reader->failure = SKIP_UNREADABLE;
            return;
        }
        piece.end = piece.start + (size_t)copied;
        visit_piece(reading->reader, copy, piece);
        rest.start = copied > 0 ? piece.end : align_up(piece.start + 1, os_page_size());
    }
}

static void visit_pages(const struct reading *reading, struct range pages, bool in_place)
{
    struct range piece = range_overlap(pages, reading->wanted);
    if (in_place && (reading->mapping->entry.protection & PROT_READ))
        visit_piece(reading->reader, (const uintptr_t *)piece.start, piece);
    else if (reading->mapping->entry.backing == BACKING_SECRET)
        reading->reader->failure = SKIP_UNREADABLE;
    else
        visit_copies(reading, piece);
}

static void found_written(void *reading, struct range pages, bool present)
{
    visit_pages(reading, pages, present);
}

/* Another process may truncate a file at any moment. */
static void found_resident(void *context, struct range pages, bool present)
{
    const struct reading *reading = context;
    enum backing backing = reading->mapping->entry.backing;
    visit_pages(reading, pages,
                present && (backing == BACKING_ANONYMOUS || backing == BACKING_SECRET));
}

static void read_resident(struct reading *reading, struct range pages)
{
    const struct maps_entry *entry = &reading->mapping->entry;
    bool listed = pagemap_find_resident(pages, (struct page_visitor){found_resident, reading});
    bool can_swap = !entry->shared || entry->backing == BACKING_MEMORY;
    /* Asked second: a page that was not in memory then is still in swap now. */
    if (listed && !(can_swap && survey_may_be_swapped(reading->mapping)))
        return;
    if (range_size(pages) <= MOST_READ_BLINDLY)
        visit_pages(reading, pages, false);
    else
        reading->reader->failure = SKIP_UNREADABLE;
}

static bool is_known_empty(const struct mapping *mapping)
{
    return survey_read_details() && !mapping->details.has_private_pages;
}

static void read_private(struct reading *reading, struct range pages)
{
    struct page_visitor visitor = {found_written, reading};
    int pagemap = proc_pagemap();
    if (pagemap >= 0 && pagemap_scan_written(pagemap, pages, visitor))
        return;
    if ((pagemap < 0 || range_size(pages) >= LARGE_MAPPING) && is_known_empty(reading->mapping))
        return;
    if (pagemap < 0 || !pagemap_read_written(pagemap, pages, visitor))
        read_resident(reading, pages);
}

void contents_visit(struct reader *reader, const struct mapping *mapping, struct range range)
{
    const struct maps_entry *entry = &mapping->entry;
    struct reading reading = {reader, mapping, range_overlap(range, entry->range)};
    if (range_size(reading.wanted) == 0 || entry->backing == BACKING_DEVICE)
        return;
    if (!entry->shared)
        read_private(&reading, whole_pages(reading.wanted));
    else if (entry->backing != BACKING_FILE || (entry->protection & PROT_WRITE))
        read_resident(&reading, whole_pages(reading.wanted));
}

struct destination {
    char *copy;
    uintptr_t address;
};

static void copy_piece(void *context, const struct root *piece)
{
    const struct destination *to = context;
    memcpy(to->copy + (piece->address - to->address), (const void *)piece->readable.start,
           range_size(piece->readable));
}

void contents_copy(void *copy, const struct mapping *mapping, struct range range)
{
    struct destination to = {memset(copy, 0, range_size(range)), range.start};
    struct root_visitor visitor = {.visit = copy_piece, .context = &to};
    contents_visit(&(struct reader){.visitor = &visitor}, mapping, range);
}
