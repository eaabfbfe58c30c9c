/* Runs while the world is stopped. */
#include "os/proc/pagemap.h"

#include "os/syscall.h"

#include <string.h>

#define ENTRY_PRESENT (UINT64_C(1) << 63)
#define ENTRY_SWAPPED (UINT64_C(1) << 62)
#define ENTRY_FILE (UINT64_C(1) << 61)

enum { RUNS_PER_CALL = 64, ENTRIES_PER_CALL = 512, RESIDENCIES_PER_CALL = 4096 };

static bool scan(int pagemap, struct range pages, uint64_t any_of, uint64_t none_of,
                 struct page_visitor visitor)
{
    struct page_region runs[RUNS_PER_CALL] = {{0}};
    while (pages.start < pages.end) {
        struct pm_scan_arg request = {
            .size = sizeof request,
            .start = pages.start,
            .end = pages.end,
            .vec = (uintptr_t)runs,
            .vec_len = COUNT_OF(runs),
            .category_inverted = none_of,
            .category_mask = none_of,
            .category_anyof_mask = any_of,
            .return_mask = PAGE_IS_PRESENT,
        };
        long count = os_syscall(SYS_ioctl, pagemap, PAGEMAP_SCAN, &request);
        if (count < 0 || request.walk_end <= pages.start)
            return false;
        for (long i = 0; i < count; i++) {
            struct range run = {runs[i].start, runs[i].end};
            visitor.found(visitor.context, run, runs[i].categories & PAGE_IS_PRESENT);
        }
        pages.start = request.walk_end;
    }
    return true;
}

bool pagemap_scan_written(int pagemap, struct range pages, struct page_visitor visitor)
{
    return scan(pagemap, pages, PAGE_IS_PRESENT | PAGE_IS_SWAPPED, PAGE_IS_FILE | PAGE_IS_PFNZERO,
                visitor);
}

bool pagemap_scan_guards(int pagemap, struct range pages, struct page_visitor visitor)
{
    return scan(pagemap, pages, PAGE_IS_GUARD, 0, visitor);
}

/* Joins single pages into runs. */
struct run {
    struct page_visitor visitor;
    struct range pages;
    bool present;
};

static void run_finish(struct run *run)
{
    if (range_size(run->pages) != 0)
        run->visitor.found(run->visitor.context, run->pages, run->present);
}

static void run_add(struct run *run, uintptr_t page, size_t page_size, bool present)
{
    if (page != run->pages.end || present != run->present) {
        run_finish(run);
        run->pages.start = page;
        run->present = present;
    }
    run->pages.end = page + page_size;
}

bool pagemap_read_written(int pagemap, struct range pages, struct page_visitor visitor)
{
    struct run run = {.visitor = visitor};
    size_t page_size = os_page_size();
    uint64_t entries[ENTRIES_PER_CALL] = {0};
    for (uintptr_t at = pages.start; at < pages.end;) {
        size_t count = min_size(COUNT_OF(entries), (pages.end - at) / page_size);
        long size = (long)(count * sizeof *entries);
        if (os_syscall(SYS_pread64, pagemap, entries, size, at / page_size * sizeof *entries) !=
            size)
            return false;
        for (size_t i = 0; i < count; i++, at += page_size) {
            if ((entries[i] & (ENTRY_PRESENT | ENTRY_SWAPPED)) && !(entries[i] & ENTRY_FILE))
                run_add(&run, at, page_size, entries[i] & ENTRY_PRESENT);
        }
    }
    run_finish(&run);
    return true;
}

bool pagemap_find_resident(struct range pages, struct page_visitor visitor)
{
    struct run run = {.visitor = visitor};
    size_t page_size = os_page_size();
    uint8_t resident[RESIDENCIES_PER_CALL] = {0};
    for (uintptr_t at = pages.start; at < pages.end; at += sizeof resident * page_size) {
        size_t count = min_size(sizeof resident, (pages.end - at) / page_size);
        if (os_syscall(SYS_mincore, at, count * page_size, resident) < 0)
            return false;
        if (resident[0] == 0 && memcmp(resident, resident + 1, count - 1) == 0)
            continue;
        for (size_t i = 0; i < count; i++) {
            if (resident[i] & 1)
                run_add(&run, at + i * page_size, page_size, true);
        }
    }
    run_finish(&run);
    return true;
}
