/* Which option would have kept a hidden block. */
#pragma once

#include "base/writer.h"
#include "heap/block.h"
#include "inspect/tally.h"

/* A cure is 0 if no way of scanning finds the block. Otherwise it is the widest step that does,
 * perhaps with these flags. */
enum { CURE_STEP_MASK = 0x0f, CURE_INTERIOR = 0x10, CURE_TAGS = 0x20 };

/* Scans at every byte and allows interior pointers and any tag, and records a cure for each block
 * that it then reaches and `is_wanted`. Only while the world is stopped, after a full marking. */
void cure_find(bool (*is_wanted)(struct block block));

/* Writes the options for a group of hidden blocks, such as "align=4"; nothing if there are none. */
void cure_describe(struct writer *text, const struct group *group);
