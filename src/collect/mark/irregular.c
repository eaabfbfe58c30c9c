/* Runs while the world is stopped. */
#include "collect/mark/irregular.h"

#include "heap/page_map.h"
#include "roots/roots.h"

static struct region list = {.limit = GIB};
static size_t count;

struct range irregular_part(size_t index)
{
    return ((const struct range *)list.start)[index];
}

static void add_part(void *complete, struct range part)
{
    if (region_grow(&list, (count + 1) * sizeof part))
        ((struct range *)list.start)[count++] = part;
    else
        *(bool *)complete = false;
}

bool irregular_survey(void)
{
    bool complete = true;
    count = 0;
    roots_find_irregular(region_range(&heap_region), add_part, &complete);
    return complete;
}

size_t irregular_count(void)
{
    return count;
}

struct range irregular_extent(void)
{
    if (count == 0)
        return (struct range){0, 0};
    return (struct range){irregular_part(0).start, irregular_part(count - 1).end};
}

static size_t first_ending_after(uintptr_t address)
{
    size_t low = 0, high = count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (irregular_part(middle).end <= address)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

struct range irregular_first_regular(struct range range)
{
    size_t index = first_ending_after(range.start);
    for (; index < count && irregular_part(index).start <= range.start; index++)
        range.start = irregular_part(index).end;
    range.start = min_size(range.start, range.end);
    if (index < count)
        range.end = min_size(range.end, irregular_part(index).start);
    return range;
}
