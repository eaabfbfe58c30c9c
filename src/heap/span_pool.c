/* The pool is cut into chunks, each of which holds descriptors of one size for good. */
#include "heap/span_pool.h"

#include "base/assert.h"
#include "heap/pages.h"
#include "heap/side_words.h"
#include "os/clock.h"
#include "os/region.h"
#include "os/syscall.h"

#include <string.h>

#define CHUNK_BYTES (32 * KIB)
/* From here on, the unused part of a huge page is little beside the heap that is described. */
#define HUGE_FROM (2 * ARCH_HUGE_PAGE)
#define DEAR_HUGE_FAULT (2 * MILLISECOND)

struct chunk {
    struct span *spare;
    struct chunk *next_with_room;
    uint16_t carved_bytes, in_use;
    uint8_t groups;
    bool has_room;
};

bool spans_note_marks = true;

static struct region descriptors = {.limit = SPAN_POOL_LIMIT, .huge_from = HUGE_FROM};
static struct region marks = {.limit = SPAN_POOL_LIMIT, .huge_from = HUGE_FROM};
static struct region table = {.limit = SPAN_POOL_LIMIT / CHUNK_BYTES * sizeof(struct chunk)};
static size_t chunk_count, unused_chunks;
static size_t prepared_chunks; /* their marks are resident */
static struct chunk *with_room[SPAN_MAX_SLOTS / GROUP_SLOTS + 1];

void span_pool_init(void)
{
    region_place(&descriptors);
    region_place(&marks);
    REQUIRE(marks.start == descriptors.start + MARK_DISTANCE);
}

static struct chunk *chunk_at(size_t index)
{
    return (struct chunk *)table.start + index;
}

static char *chunk_start(const struct chunk *chunk)
{
    return descriptors.start + (size_t)(chunk - chunk_at(0)) * CHUNK_BYTES;
}

static size_t descriptor_size(size_t groups)
{
    return sizeof(struct span) + groups * GROUP_SLOTS;
}

static void note_room(struct chunk *chunk)
{
    if (chunk->has_room)
        return;
    chunk->has_room = true;
    chunk->next_with_room = with_room[chunk->groups];
    with_room[chunk->groups] = chunk;
}

static bool add_chunk(size_t groups)
{
    size_t end = (chunk_count + 1) * CHUNK_BYTES;
    if (!region_grow(&descriptors, end) || !region_grow(&marks, end) || !side_words_cover(end) ||
        !region_grow(&table, (chunk_count + 1) * sizeof(struct chunk)))
        return false;
    struct chunk *chunk = chunk_at(chunk_count++);
    chunk->groups = (uint8_t)groups;
    note_room(chunk);
    return true;
}

struct span *span_new(size_t groups)
{
    if (with_room[groups] == NULL && !add_chunk(groups))
        return NULL;
    struct chunk *chunk = with_room[groups];
    struct span *span = chunk->spare;
    size_t size = descriptor_size(groups);
    unused_chunks -= chunk->in_use++ == 0 && span != NULL;
    if (span) {
        chunk->spare = span->next;
    } else {
        span = (struct span *)(chunk_start(chunk) + chunk->carved_bytes);
        span->groups = (uint8_t)groups;
        chunk->carved_bytes += (uint16_t)size;
    }
    chunk->has_room = chunk->spare || chunk->carved_bytes + size <= CHUNK_BYTES;
    if (!chunk->has_room)
        with_room[groups] = chunk->next_with_room;
    page_counts.table_bytes += 2 * size;
    return span;
}

void span_delete(struct span *span)
{
    CHECK(span->owner == NULL && span->token == 0 && !span->has_marks);
    struct chunk *chunk = chunk_at((size_t)((char *)span - descriptors.start) / CHUNK_BYTES);
    span->kind = SPAN_UNUSED;
    span->next = chunk->spare;
    chunk->spare = span;
    unused_chunks += --chunk->in_use == 0;
    page_counts.table_bytes -= 2 * descriptor_size(chunk->groups);
    note_room(chunk);
}

/* A thread that freed a span's last block may still be about to queue the descriptor. It will not
 * while `remote_groups` is set, and may do so harmlessly once the memory is zeros. */
static bool bar_from_queues(struct chunk *chunk)
{
    struct span *span = chunk->spare;
    for (uint64_t none = 0; span && span->annotations == NULL &&
                            atomic_compare_exchange_strong(&span->remote_groups, &none, 1);)
        span = span->next;
    for (struct span *barred = chunk->spare; span && barred != span; barred = barred->next)
        barred->remote_groups = 0;
    return span == NULL;
}

static void purge_chunk(struct chunk *chunk)
{
    uintptr_t start = (uintptr_t)chunk_start(chunk);
    struct range memory = {start, start + CHUNK_BYTES};
    if (!bar_from_queues(chunk))
        return;
    if (os_page_size() > CHUNK_BYTES || !memory_discard(memory)) {
        for (struct span *span = chunk->spare; span; span = span->next)
            span->remote_groups = 0;
        return;
    }
    memory_discard((struct range){memory.start + MARK_DISTANCE, memory.end + MARK_DISTANCE});
    side_words_discard(memory);
    chunk->spare = NULL;
    chunk->carved_bytes = 0;
    unused_chunks--;
}

static void purge(void)
{
    region_use_huge_pages(&descriptors, false); /* or khugepaged would fill the gaps in again */
    region_use_huge_pages(&marks, false);
    for (struct chunk *chunk = chunk_at(0); chunk < chunk_at(chunk_count); chunk++) {
        if (chunk->in_use == 0 && chunk->spare)
            purge_chunk(chunk);
    }
    region_discard(&descriptors, chunk_count * CHUNK_BYTES);
    region_discard(&marks, chunk_count * CHUNK_BYTES);
}

void span_pool_purge(void)
{
    if (unused_chunks * CHUNK_BYTES >= MIB / 2)
        purge();
}

void span_pool_fit(size_t heap_bytes)
{
    if (range_size(span_pool_huge_descriptors()) > page_counts.table_bytes + heap_bytes / 8 + MIB)
        purge();
}

void span_pool_prepare_marks(void)
{
    for (; prepared_chunks < chunk_count && memory_takes_advice(); prepared_chunks++) {
        const struct chunk *chunk = chunk_at(prepared_chunks);
        uintptr_t start = (uintptr_t)chunk_start(chunk) + MARK_DISTANCE;
        if (start % ARCH_HUGE_PAGE == 0 || prepared_chunks * CHUNK_BYTES < HUGE_FROM)
            memory_populate((struct range){start, start + chunk->carved_bytes});
    }
}

void span_pool_drop_marks(void)
{
    region_discard(&marks, 0);
    prepared_chunks = 0;
}

struct range span_pool_range(void)
{
    return region_range(&descriptors);
}

struct range span_pool_huge_descriptors(void)
{
    struct range all = region_range(&descriptors);
    return (struct range){
        descriptors.small_pages ? all.end : min_size(all.start + descriptors.huge_from, all.end),
        all.end};
}

/* A mark is read before it is set: two faults, and the second interrupts every marker. */
static void populate_marks_in_use(void)
{
    uintptr_t start = (uintptr_t)marks.start;
    for (size_t first = 0, end = 0; end < chunk_count; first = ++end) {
        while (end < chunk_count && chunk_at(end)->in_use > 0)
            end++;
        if (end > first)
            memory_populate((struct range){start + first * CHUNK_BYTES, start + end * CHUNK_BYTES});
    }
}

/* Those that the last snapshot gave back come quickly. False at one that a hypervisor had to find:
 * it is likelier to have small ones at hand. */
static bool fault_in_huge_marks(void)
{
    for (size_t offset = HUGE_FROM; offset < chunk_count * CHUNK_BYTES; offset += ARCH_HUGE_PAGE) {
        uint64_t start = clock_now();
        *(volatile char *)&marks.start[offset] = 0;
        if (clock_now() - start > DEAR_HUGE_FAULT)
            return false;
    }
    return true;
}

void span_pool_renew_marks(void)
{
    spans_note_marks = false;
    if (marks.size > 0 && !memory_discard(region_range(&marks)))
        memset(marks.start, 0, marks.size);
    if (!marks.small_pages && !fault_in_huge_marks())
        region_use_huge_pages(&marks, false);
    if (memory_takes_advice())
        populate_marks_in_use();
}
