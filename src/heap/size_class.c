#include "heap/size_class.h"

#include "base/assert.h"
#include "base/bitmap.h"

struct size_class_tables size_classes;

/* Every granule up to 256 bytes, then eight steps to each doubling. From 512 on, a class one
 * granule above each power of two takes the popular sizes together with their spare byte. */
static size_t next_slot_size(size_t size)
{
    if (size < 256 || (size >= 512 && is_power_of_two(size)))
        return size + GRANULE;
    size_t step = (size_t)1 << (highest_bit(size) - 3);
    return align_down(size, step) + step;
}

void size_classes_init(void)
{
    size_t size = 0, granule = 0;
    for (size_t index = 0; index < SIZE_CLASS_COUNT; index++) {
        size = next_slot_size(size);
        size_classes.slot_size[index] = (uint32_t)size;
        while (granule < size / GRANULE)
            size_classes.by_granule[granule++] = (uint8_t)index;
    }
    REQUIRE(size == LARGEST_SLOT);
}
