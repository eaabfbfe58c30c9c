#include "heap/page_map.h"

#define HEAP_LIMIT (4096 * GIB)
#define HORIZON_LEAD (64 * MIB / PAGE_BYTES)
#define GRAINS_PER_PAGE (PAGE_BYTES / TOUCH_GRAIN)
#define HORIZON_LIMIT (2 * HEAP_LIMIT / PAGE_BYTES + 2 * HORIZON_LEAD)

struct page_map page_map;
struct region heap_region = {.limit = HEAP_LIMIT, .huge_from = ARCH_HUGE_PAGE};

static struct region spans = {.limit = HORIZON_LIMIT * sizeof(struct span *)};
static struct region resident = {.limit = HORIZON_LIMIT / 8};
static struct region unseen = {.limit = HORIZON_LIMIT / 8 * GRAINS_PER_PAGE};
static struct region dirty = {.limit = HORIZON_LIMIT / 8};
static struct region reclaimed = {.limit = HORIZON_LIMIT / 8};
static struct region kept = {.limit = HORIZON_LIMIT / 8};
static struct region huge = {.limit = HORIZON_LIMIT / 8};
static struct region blacklist = {.limit = HORIZON_LIMIT};

static void *placed(struct region *region)
{
    region_place(region);
    return region->start;
}

void page_map_init(void)
{
    page_map.base = (uintptr_t)placed(&heap_region);
    page_map.spans = placed(&spans);
    page_map.resident = placed(&resident);
    page_map.unseen = placed(&unseen);
    page_map.dirty = placed(&dirty);
    page_map.reclaimed = placed(&reclaimed);
    page_map.kept = placed(&kept);
    page_map.huge = placed(&huge);
    page_map.blacklist = placed(&blacklist);
}

static bool extend_horizon(size_t mapped_pages)
{
    size_t horizon = align_up(2 * mapped_pages + HORIZON_LEAD, 64);
    if (horizon <= page_map.horizon)
        return true;
    if (!region_grow(&spans, horizon * sizeof(struct span *)) ||
        !region_grow(&resident, horizon / 8) ||
        !region_grow(&unseen, horizon / 8 * GRAINS_PER_PAGE) || !region_grow(&dirty, horizon / 8) ||
        !region_grow(&reclaimed, horizon / 8) || !region_grow(&kept, horizon / 8) ||
        !region_grow(&huge, horizon / 8) || !region_grow(&blacklist, horizon))
        return false;
    page_map.horizon = horizon;
    return true;
}

/* The tables must always cover what is mapped. They come second, so that a hopeless request does
 * not enlarge them. */
static bool grow_to(size_t bytes)
{
    size_t mapped = heap_region.size;
    if (!region_grow(&heap_region, bytes))
        return false;
    size_t pages = heap_region.size >> PAGE_SHIFT;
    if (extend_horizon(pages) || pages + LEAST_HORIZON_LEAD < page_map.horizon)
        return true;
    region_shrink(&heap_region, mapped);
    return false;
}

bool page_map_grow(size_t pages)
{
    size_t needed = pages << PAGE_SHIFT, mapped = heap_region.size;
    /* The first step is under a huge page, which a kernel may hand out unasked. */
    size_t ample = mapped + max_size(MIB, min_size(mapped / 4, 128 * MIB));
    return needed <= mapped || (ample > needed && grow_to(ample)) || grow_to(needed);
}
