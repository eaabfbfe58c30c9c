#include "os/region.h"

#include "base/options.h"
#include "os/clock.h"
#include "os/syscall.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>

/* The largest page size of any kernel. */
#define GROWTH_STEP (64 * KIB)

enum { POPULATE_WRITE = 23, COLLAPSE = 25 }; /* older headers lack this advice */

static _Atomic uintptr_t next_address;
static struct region *_Atomic regions;
static _Atomic bool advice_forbidden;

_Atomic unsigned region_shrinkage;

/* The kernel puts the first stack at the top of the address space. */
static unsigned count_address_bits(void)
{
    unsigned bits = 64 - (unsigned)__builtin_clzll(getauxval(AT_RANDOM));
    return (unsigned)max_size(bits, ARCH_FEWEST_ADDRESS_BITS);
}

/* The heap comes first in the zone, 1 to 3 GiB past a multiple of 4 GiB. So a small `int` that is
 * stored over the low half of an old pointer names no block of the heap's first GiB. */
static uintptr_t choose_low_half(uint64_t seed)
{
    return GIB + (seed >> 22) * ARCH_HUGE_PAGE;
}

/* Executables lie at two thirds of the space. The zone starts in its second sixteenth, and takes
 * three eighths: 6 TiB in a space of 44 bits. */
static uintptr_t choose_zone_in_small_space(unsigned bits, uint64_t seed)
{
    enum { BITS_FOR_FULL_LIMITS = 44 };
    uintptr_t sixteenth = (uintptr_t)1 << (bits - 4);
    region_shrinkage = (unsigned)excess(BITS_FOR_FULL_LIMITS, bits);
    return sixteenth + (seed << 32) % sixteenth + choose_low_half(seed);
}

/* The kernel maps downward from 0x7f.., puts executables at 0x55.., and JavaScript engines hint
 * below 0x40..; the zone starts between 0x41.. and 0x4c... The fifth byte of its addresses is past
 * ASCII, so that text rarely imitates them. */
static uintptr_t choose_zone(void)
{
    uint64_t seed;
    memcpy(&seed, (const void *)getauxval(AT_RANDOM), sizeof seed);
    /* Those bytes also make the stack canary: the address reveals only a hash of them. */
    seed = ((seed ^ (uintptr_t)&seed) * UINT64_C(0x9e3779b97f4a7c15)) >> 32;
    unsigned bits = count_address_bits();
    if (bits < ARCH_ADDRESS_BITS)
        return choose_zone_in_small_space(bits, seed);
    uintptr_t top_byte = 0x41 + seed % 12, fifth_byte = 0x80 + seed / 12 % 0x60;
    return top_byte << 40 | fifth_byte << 32 | choose_low_half(seed);
}

void region_place(struct region *region)
{
    if (region->start)
        return;
    uintptr_t unset = 0;
    if (next_address == 0)
        atomic_compare_exchange_strong(&next_address, &unset, choose_zone());
    /* The gap keeps the kernel from merging two regions into one mapping. */
    size_t stride = align_up(region_reach(region->limit), ARCH_HUGE_PAGE) + ARCH_HUGE_PAGE;
    region->start = (char *)atomic_fetch_add(&next_address, stride);
    region->next = regions;
    while (!atomic_compare_exchange_weak(&regions, &region->next, region)) {
    }
}

/* With larger pages, a huge one has 32 or 512 MiB: more than the bound on memory can spare. */
static bool has_giant_pages(void)
{
    return ARCH_HAS_BIG_PAGES && os_page_size() > 4 * KIB;
}

static bool map_exactly(char *start, size_t size, int flags)
{
    flags |= MAP_ANONYMOUS | (flags & MAP_SHARED ? 0 : MAP_PRIVATE);
    long mapped = os_syscall(SYS_mmap, start, size, PROT_READ | PROT_WRITE, flags, -1, 0);
    if (mapped == (long)start && has_giant_pages() && !advice_forbidden) /* or they come unasked */
        os_syscall(SYS_madvise, start, size, MADV_NOHUGEPAGE);
    if (mapped > 0 && mapped != (long)start) /* kernels before 4.17 take the address as a hint */
        os_syscall(SYS_munmap, mapped, size);
    return mapped == (long)start;
}

/* The kernel refuses to fork an accounted mapping that is larger than memory, and a region is one
 * mapping: hence MAP_NORESERVE. A big step is first mapped without it, so that the kernel still
 * refuses what could never fit. */
static bool map_step(char *start, size_t size, int sharing)
{
    if (size < 256 * MIB || sharing != 0)
        return map_exactly(start, size, MAP_FIXED_NOREPLACE | MAP_NORESERVE | sharing);
    return map_exactly(start, size, MAP_FIXED_NOREPLACE) &&
           map_exactly(start, size, MAP_FIXED | MAP_NORESERVE);
}

static struct range whole_pages_within(struct range bytes)
{
    uintptr_t start = align_up(bytes.start, os_page_size());
    return (struct range){start, max_size(start, align_down(bytes.end, os_page_size()))};
}

bool memory_has_huge_pages(void)
{
    return options.huge_pages && !has_giant_pages();
}

static bool is_large(const struct region *region, size_t size)
{
    return region->huge_from != 0 && size > region->huge_from;
}

void region_advise(const struct region *region, struct range part, bool huge)
{
    struct range whole = region_range(region);
    whole.start += huge ? region->huge_from : 0; /* some kernels give them unasked */
    part = whole_pages_within(range_overlap(part, whole));
    if (is_large(region, region->size) && memory_has_huge_pages() && !advice_forbidden &&
        range_size(part) > 0)
        os_syscall(SYS_madvise, part.start, range_size(part),
                   huge ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
}

bool region_use_huge_pages(struct region *region, bool huge)
{
    if (region->small_pages == !huge)
        return false;
    region->small_pages = !huge;
    region_advise(region, region_range(region), huge);
    return true;
}

bool region_grow(struct region *region, size_t size)
{
    size_t old_size = region->size;
    if (size <= old_size)
        return true;
    region_place(region);
    if (size > region_reach(region->limit))
        return false;
    /* Even without huge pages: purging goes by their size, and would leave an odd end. */
    size = align_up(size, is_large(region, size) ? ARCH_HUGE_PAGE : GROWTH_STEP);
    if (!map_step(region->start + old_size, size - old_size, region->is_shared ? MAP_SHARED : 0))
        return false;
    region->size = size;
    region_advise(region, (struct range){(uintptr_t)region->start + old_size, UINTPTR_MAX},
                  !region->small_pages);
    return true;
}

void region_renew(const struct region *region, struct range part)
{
    part = whole_pages_within(part);
    if (range_size(part) > 0 &&
        map_exactly((char *)part.start, range_size(part), MAP_FIXED | MAP_NORESERVE))
        region_advise(region, part, !region->small_pages);
}

void region_shrink(struct region *region, size_t size)
{
    if (os_syscall(SYS_munmap, region->start + size, region->size - size) == 0)
        region->size = size;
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

void memory_discard_within(struct range bytes)
{
    struct range pages = whole_pages_within(bytes);
    if (range_size(pages) > 0)
        memory_discard(pages);
}

bool memory_populate(struct range bytes)
{
    static _Atomic bool unsupported;
    struct range pages = whole_pages_within(bytes);
    if (unsupported || range_size(pages) == 0)
        return false;
    long result = os_syscall(SYS_madvise, pages.start, range_size(pages), POPULATE_WRITE);
    if (result == -EINVAL || result == -EPERM || result == -ENOSYS)
        unsupported = true;
    return result == 0;
}

bool memory_can_populate(void)
{
    return os_syscall(SYS_madvise, 0, 0, POPULATE_WRITE) == 0;
}

void memory_collapse(struct range huge_pages)
{
    os_syscall(SYS_madvise, huge_pages.start, range_size(huge_pages), COLLAPSE);
}

/* The fastest of many. Any one may be preempted, and memory that a hypervisor must first find costs
 * ten times more, but only once. The kernel reuses a page after a batch of up to 31 others. */
static uint64_t time_faults(void)
{
    enum { TRIES = 40 };
    static struct region scratch = {.limit = GROWTH_STEP};
    uint64_t fastest = UINT64_MAX;
    region_place(&scratch);
    if (!region_grow(&scratch, scratch.limit))
        return 0;
    for (size_t i = 0; i < TRIES; i++) {
        uint64_t start = clock_now();
        *(volatile char *)scratch.start = 1;
        fastest = min_size(fastest, clock_now() - start);
        if (!memory_discard(region_range(&scratch)))
            break;
    }
    region_shrink(&scratch, 0);
    return fastest;
}

uint64_t memory_fault_cost(void)
{
    static _Atomic uint64_t cost = MICROSECOND;
    static _Atomic bool is_timed;
    if (!is_timed && !advice_forbidden && !atomic_exchange(&is_timed, true))
        cost = max_size(time_faults(), MICROSECOND);
    return cost;
}

size_t memory_fault_count(void)
{
    struct rusage usage = {0};
    os_syscall(SYS_getrusage, RUSAGE_SELF, &usage);
    return (size_t)usage.ru_minflt;
}

void memory_forbid_advice(void)
{
    advice_forbidden = true;
}

bool memory_takes_advice(void)
{
    return !advice_forbidden;
}
