/* Runs while the world is stopped. A visitor may call back into this file. */
#include "roots/contents.h"

#include "base/options.h"
#include "heap/page_map.h"
#include "os/proc/memory.h"
#include "os/proc/pagemap.h"
#include "os/readable.h"
#include "os/syscall.h"
#include "roots/aio.h"
#include "roots/residency.h"

#include <string.h>
#include <sys/mman.h>

#define COPY_SIZE (16 * KIB)
/* From this size, it is cheaper to ask smaps whether a mapping is empty than to list its pages. */
#define LARGE_MAPPING (256 * MIB)
/* From this size, reading pagemap takes milliseconds. mincore says an eighth as much per page. */
#define VAST_MAPPING (4 * GIB)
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

/* The bits that every address in the heap shares, as a mask for its byte number `index`. */
static uint8_t shared_bits(struct range heap, unsigned index)
{
    unsigned differing = 64 - (unsigned)__builtin_clzll((heap.start ^ heap.end) | 1);
    return (uint8_t)(UINT64_MAX << differing >> 8 * index);
}

/* A JIT puts pointers in its instructions, at any offset, and may keep no other copy. Visits those
 * that have the upper two bytes of a heap address. */
static void visit_operands(const struct reader *reader, struct range bytes, uintptr_t address)
{
    enum { LOWER = 4, UPPER = 5 };
    struct range heap = region_range(&heap_region);
    uint8_t lower_mask = shared_bits(heap, LOWER), lower = (heap.start >> 8 * LOWER) & lower_mask;
    uint8_t upper_mask = shared_bits(heap, UPPER), upper = (heap.start >> 8 * UPPER) & upper_mask;
    for (uintptr_t group = align_down(bytes.start, ARCH_BYTE_GROUP); group < bytes.end;
         group += ARCH_BYTE_GROUP) {
        uint64_t uppers = arch_match_bytes((const uint8_t *)group, upper_mask, upper);
        uint64_t hits = arch_match_bytes((const uint8_t *)group, lower_mask, lower) &
                        (uppers >> 1 | UINT64_C(1) << 63);
        for (; hits != 0; hits &= hits - 1) {
            uintptr_t word, at = group + (unsigned)__builtin_ctzll(hits) - LOWER;
            if (at < bytes.start || at + sizeof word > bytes.end)
                continue;
            memcpy(&word, (const void *)at, sizeof word);
            visit(reader, &word, sizeof word, address + (at - bytes.start));
        }
    }
}

static void visit_words(const struct reader *reader, const uintptr_t *words, size_t size,
                        uintptr_t address, bool is_code)
{
    visit(reader, words, size, address);
    if (is_code)
        visit_operands(reader, (struct range){(uintptr_t)words, (uintptr_t)words + size}, address);
}

struct code_piece {
    const struct reader *reader;
    uintptr_t distance; /* from where it is read to where the program sees it */
};

static void visit_built_operand(void *context, uintptr_t value, uintptr_t place)
{
    const struct code_piece *code = context;
    visit(code->reader, &value, sizeof value, place + code->distance);
}

/* An unaligned pointer may lie across two pieces, even of different mappings. */
static void visit_piece(const struct reading *reading, const uintptr_t *words, struct range piece)
{
    struct reader *reader = reading->reader;
    bool is_code = reading->mapping->entry.protection & PROT_EXEC;
    size_t size = range_size(piece);
    if (size < sizeof *words)
        return;
    if (piece.start == reader->last_end && (is_code || options.align < sizeof *words)) {
        _Alignas(ARCH_BYTE_GROUP)
            uintptr_t seam[ARCH_BYTE_GROUP / sizeof *words] = {reader->last_word, words[0]};
        visit_words(reader, seam, 2 * sizeof *words, piece.start - sizeof *words, is_code);
    }
    reader->last_end = piece.end;
    reader->last_word = words[size / sizeof *words - 1];
    visit_words(reader, words, size, piece.start, is_code);
    if (is_code) {
        struct range code = {(uintptr_t)words, (uintptr_t)words + size};
        struct range heap = region_range(&heap_region);
        heap.end++; /* one past a block's end counts */
        arch_find_built_operands(&reader->operands, code, heap, visit_built_operand,
                                 &(struct code_piece){reader, piece.start - code.start});
    }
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
    _Alignas(ARCH_BYTE_GROUP) uintptr_t copy[COPY_SIZE / sizeof(uintptr_t)];
    while (rest.start < rest.end) {
        struct range piece = {rest.start, min_size(rest.end, rest.start + sizeof copy)};
        long copied = copy_some(copy, reading->mapping, piece);
        if (copied < 0) {
            reading->reader->failure = SKIP_UNREADABLE;
            return;
        }
        piece.end = piece.start + (size_t)copied;
        visit_piece(reading, copy, piece);
        rest.start = copied > 0 ? piece.end : align_up(piece.start + 1, os_page_size());
    }
}

static void visit_pages(const struct reading *reading, struct range pages, bool in_place)
{
    struct range piece = range_overlap(pages, reading->wanted);
    if (in_place && (reading->mapping->entry.protection & PROT_READ))
        visit_piece(reading, (const uintptr_t *)piece.start, piece);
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

static bool is_readable(struct range pages)
{
    return readable_length(pages.start, range_size(pages)) == range_size(pages);
}

/* False if that may not have been every page that exists. */
static bool try_resident(struct reading *reading, struct range pages)
{
    const struct maps_entry *entry = &reading->mapping->entry;
    bool listed = residency_may_be_asked(pages) &&
                  pagemap_find_resident(pages, (struct page_visitor){found_resident, reading});
    bool can_swap = !entry->shared || entry->backing == BACKING_MEMORY;
    /* Asked second: a page that was not in memory then is still in swap now. */
    return listed && !(can_swap && survey_may_be_swapped(reading->mapping));
}

static void read_resident(struct reading *reading, struct range pages)
{
    if (try_resident(reading, pages))
        return;
    bool is_secret = reading->mapping->entry.backing == BACKING_SECRET;
    if (range_size(pages) <= MOST_READ_BLINDLY) /* the kernel will not copy secret memory */
        visit_pages(reading, pages, is_secret && is_readable(pages));
    else
        reading->reader->failure = SKIP_UNREADABLE;
}

static void read_private(struct reading *reading, struct range pages)
{
    struct page_visitor visitor = {found_written, reading};
    int pagemap = proc_pagemap();
    if (pagemap >= 0 && pagemap_scan_written(pagemap, pages, visitor))
        return;
    if ((pagemap < 0 || range_size(pages) >= LARGE_MAPPING) &&
        survey_is_known_empty(reading->mapping))
        return;
    if (pagemap >= 0 && range_size(pages) >= VAST_MAPPING &&
        reading->mapping->entry.backing == BACKING_ANONYMOUS && try_resident(reading, pages))
        return;
    if (pagemap < 0 || !pagemap_read_written(pagemap, pages, visitor))
        read_resident(reading, pages);
}

/* The kernel may refuse to copy a ring, and the mapping may be longer than it. */
static void read_ring(const struct reading *reading)
{
    struct range pages = reading->wanted;
    pages.end = pages.start + readable_length(pages.start, range_size(pages));
    if (range_size(pages) == 0)
        reading->reader->failure = SKIP_UNREADABLE;
    visit_piece(reading, (const uintptr_t *)pages.start, pages);
}

void contents_visit(struct reader *reader, const struct mapping *mapping, struct range range)
{
    const struct maps_entry *entry = &mapping->entry;
    struct reading reading = {reader, mapping, range_overlap(range, entry->range)};
    if (range_size(reading.wanted) == 0 || entry->backing == BACKING_DEVICE ||
        (entry->backing == BACKING_AIO && aio_is_unused(mapping)))
        return;
    if (entry->backing == BACKING_IO_URING || entry->backing == BACKING_AIO)
        read_ring(&reading);
    else if (!entry->shared)
        read_private(&reading, whole_pages(reading.wanted));
    else if (entry->backing == BACKING_FILE && reader->visitor->reads_files)
        visit_pages(&reading, reading.wanted, false);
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
