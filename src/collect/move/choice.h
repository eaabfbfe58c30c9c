/* Which survivors move. Only while the world is stopped, once marking is complete. */
#pragma once

#include "heap/block.h"

/* Marks that exist only while blocks move. A marker takes each for no mark. */
enum {
    MARK_LEAVING = 2,
    MARK_MOVED,  /* its layout's word has the copy's address */
    MARK_ARRIVED /* that copy */
};

/* Gives MARK_LEAVING to the blocks that should move, and returns the memory that would be gained:
 * at least a byte, unless there are none. */
size_t choose_leavers(void);

/* Whether a field or a link that holds this word can be changed when its block moves. With any
 * other tag than a NaN box, it may be a number. */
static inline bool word_can_follow(uintptr_t word)
{
    const uintptr_t quiet_nan = (uintptr_t)0x7ff8 << 48;
    return word == without_tag(word) || (word & quiet_nan) == quiet_nan;
}
