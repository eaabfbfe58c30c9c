#include "heap/touched.h"

#include "base/bitmap.h"

static struct range grains_of(struct range bytes)
{
    return (struct range){(bytes.start - page_map.base) / TOUCH_GRAIN,
                          (bytes.end - page_map.base + TOUCH_GRAIN - 1) / TOUCH_GRAIN};
}

void touched_set_unseen(struct range bytes, bool unseen)
{
    bitmap_fill(page_map.unseen, grains_of(bytes), unseen);
}

struct range touched_find(struct range bytes, bool unseen)
{
    struct range run = grains_of(bytes);
    run.start = bitmap_find(page_map.unseen, run, unseen);
    run.end = bitmap_find(page_map.unseen, run, !unseen);
    if (range_size(run) == 0)
        return (struct range){bytes.end, bytes.end};
    return range_overlap(bytes, (struct range){page_map.base + run.start * TOUCH_GRAIN,
                                               page_map.base + run.end * TOUCH_GRAIN});
}

size_t touched_count_unseen(struct range bytes)
{
    return bitmap_count(page_map.unseen, grains_of(bytes)) * TOUCH_GRAIN;
}

bool touched_page_is_blank(uintptr_t page)
{
    for (size_t offset = 0; offset < TOUCH_GRAIN; offset += ARCH_BYTE_GROUP) {
        if (group_equal((const uint8_t *)page + offset, 0) != UINT64_MAX)
            return false;
    }
    return true;
}
