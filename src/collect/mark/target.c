#include "collect/mark/target.h"

#include "base/options.h"

size_t targets_of(uintptr_t word, struct block targets[MOST_TARGETS])
{
    uintptr_t address = without_tag(word);
    size_t count = 0;
    struct block block;
    if (block_find(address, &block) && block_is_live(block) &&
        (options.interior || block.start == address))
        targets[count++] = block;
    if (options.interior && block_find(address - 1, &block) && block_is_live(block) &&
        (*block.state & SLOT_UNPADDED) && block_slot(block).end == address)
        targets[count++] = block;
    return count;
}
