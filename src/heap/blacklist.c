#include "heap/blacklist.h"

#include "base/bitmap.h"
#include "base/options.h"

uint8_t blacklist_stamp;
static uint8_t previous_stamp;

void blacklist_age(void)
{
    uint8_t stamp = blacklist_stamp % UINT8_MAX + 1;
    previous_stamp = blacklist_stamp ? blacklist_stamp : stamp;
    blacklist_stamp = stamp;
}

size_t blacklist_find_last(struct range pages)
{
    if (blacklist_stamp == 0 || !options.blacklist)
        return 0;
    pages.end = min_size(pages.end, page_map.horizon);
    for (size_t end = pages.end; end > pages.start;) {
        size_t first = align_down(end - 1, ARCH_BYTE_GROUP);
        const uint8_t *stamps = page_map.blacklist + first;
        uint64_t listed =
            group_equal(stamps, blacklist_stamp) | group_equal(stamps, previous_stamp);
        listed &= UINT64_MAX >> (first + ARCH_BYTE_GROUP - end);
        if (listed != 0)
            return first + highest_bit(listed) >= pages.start ? first + highest_bit(listed) : 0;
        end = first;
    }
    return 0;
}
