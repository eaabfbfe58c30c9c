#include "os/region.h"

#include "os/syscall.h"

#include <string.h>
#include <sys/mman.h>

/* The largest page size of any kernel. */
#define GROWTH_STEP (64 * KIB)

static _Atomic uintptr_t next_address;
static struct region *_Atomic regions;

/* The kernel maps downward from 0x7f.., puts executables at 0x55.., and JavaScript engines hint
 * below 0x40..; the zone starts between 0x41.. and 0x4c... The fifth byte of its addresses is past
 * ASCII, so that text rarely imitates them. */
static uintptr_t choose_zone(void)
{
    uint64_t seed;
    memcpy(&seed, (const void *)getauxval(AT_RANDOM), sizeof seed);
    /* Those bytes also make the stack canary: the address reveals only a hash of them. */
    seed = ((seed ^ (uintptr_t)&seed) * UINT64_C(0x9e3779b97f4a7c15)) >> 32;
    uintptr_t top_byte = 0x41 + seed % 12, fifth_byte = 0x80 + seed / 12 % 0x60;
    return top_byte << 40 | fifth_byte << 32 | (seed >> 21) * ARCH_HUGE_PAGE;
}

void region_place(struct region *region)
{
    if (region->start)
        return;
    uintptr_t unset = 0;
    if (next_address == 0)
        atomic_compare_exchange_strong(&next_address, &unset, choose_zone());
    /* The gap keeps the kernel from merging two regions into one mapping. */
    size_t stride = align_up(region->limit, ARCH_HUGE_PAGE) + ARCH_HUGE_PAGE;
    region->start = (char *)atomic_fetch_add(&next_address, stride);
    region->next = regions;
    while (!atomic_compare_exchange_weak(&regions, &region->next, region)) {
    }
}

bool region_grow(struct region *region, size_t size)
{
    size_t old_size = region->size;
    if (size <= old_size)
        return true;
    if (size > region->limit)
        return false;
    region_place(region);
    size = align_up(size, GROWTH_STEP);
    char *wanted = region->start + old_size;
    long mapped = os_syscall(SYS_mmap, wanted, size - old_size, PROT_READ | PROT_WRITE,
                             MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0);
    if (mapped != (long)wanted) {
        if (mapped > 0) /* kernels before 4.17 take the address as a hint */
            os_syscall(SYS_munmap, mapped, size - old_size);
        return false;
    }
    region->size = size;
    return true;
}

void region_discard(struct region *region, size_t kept_size)
{
    struct range range = region_range(region);
    range.start += align_up(kept_size, GROWTH_STEP);
    if (range.start < range.end)
        memory_discard(range);
}

const struct region *region_list(void)
{
    return regions;
}

bool memory_discard(struct range pages)
{
    return os_syscall(SYS_madvise, pages.start, range_size(pages), MADV_DONTNEED) == 0;
}
