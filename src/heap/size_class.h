/* The slot sizes of small blocks. */
#pragma once

#include "base/compiler.h"

enum {
    GRANULE = 16, /* every slot is aligned to it, and a multiple of it */
    SIZE_CLASS_COUNT = 78,
    LARGEST_SLOT = 32768,
};

struct size_class {
    uint8_t index;
};

struct size_class_tables {
    uint8_t by_granule[LARGEST_SLOT / GRANULE];
    uint32_t slot_size[SIZE_CLASS_COUNT];
};

extern HIDDEN struct size_class_tables size_classes;

void size_classes_init(void);

/* The smallest class whose slots are larger than `size`, which is under LARGEST_SLOT. The spare
 * byte keeps a pointer one past the end inside the slot. */
static inline struct size_class size_class_above(size_t size)
{
    return (struct size_class){size_classes.by_granule[size / GRANULE]};
}

static inline size_t size_class_slot(struct size_class size_class)
{
    return size_classes.slot_size[size_class.index];
}
