#include "heap/blacklist.h"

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
    for (size_t page = min_size(pages.end, page_map.horizon); page-- > pages.start;) {
        uint8_t stamp = page_map.blacklist[page];
        if (stamp == blacklist_stamp || stamp == previous_stamp)
            return page;
    }
    return 0;
}
