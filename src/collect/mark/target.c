#include "collect/mark/target.h"

#include "base/options.h"

/* With any of 2^17 tags, a random word hits a large block often enough for compressed data to keep
 * itself alive. So a tag counts the further into a block, the fewer of its sort there are. */
#define REACH_OF_ANY_TAG ((size_t)LARGEST_SLOT)
#define REACH_OF_COMMON_TAG (32 * MIB)

/* That of a NaN box, or one in the lowest five or the highest four bits. */
static bool is_common_tag(uintptr_t word)
{
    const uintptr_t quiet_nan = (uintptr_t)0x7ff8 << 48;
    uintptr_t tag = word - without_tag(word);
    return (tag & quiet_nan) == quiet_nan || tag >> (ARCH_ADDRESS_BITS + 5) == 0 || tag << 4 == 0;
}

/* A program can use such a pointer as it is, and so moves it anywhere in its block. */
static bool is_usable_address(uintptr_t word)
{
    return word << ARCH_IGNORED_TAG_BITS == without_tag(word) << ARCH_IGNORED_TAG_BITS;
}

bool target_is_within_reach(uintptr_t word, struct block block)
{
    size_t offset = without_tag(word) - block.start;
    return offset <= REACH_OF_ANY_TAG || is_usable_address(word) || options.tags == TAGS_ALL ||
           (offset <= REACH_OF_COMMON_TAG && is_common_tag(word));
}

size_t targets_of(uintptr_t word, struct block targets[MOST_TARGETS])
{
    uintptr_t address = without_tag(word);
    size_t count = 0;
    struct block block;
    if (block_find(address, &block) && block_is_live(block) &&
        (options.interior ? target_is_within_reach(word, block) : block.start == address))
        targets[count++] = block;
    if (options.interior && block_find(address - 1, &block) && block_is_live(block) &&
        (*block.state & SLOT_UNPADDED) && block_slot(block).end == address)
        targets[count++] = block;
    return count;
}
