/* The blocks are listed while the world is stopped, and visited afterwards. The list is a plain
 * mapping, and so a root: none is reclaimed before its turn. */
#include "api/public/entry.h"
#include "collect/mark/mark.h"
#include "os/syscall.h"

#include <sys/mman.h>

struct listing {
    uintptr_t *starts; /* NULL while they are counted */
    size_t count, size;
};

static void list_block(struct block block, void *context)
{
    struct listing *listing = context;
    if (!block_is_marked(block) || (*block.state & SLOT_QUARANTINED))
        return;
    if (listing->starts)
        listing->starts[listing->count] = block.start;
    listing->count++;
}

static void list_blocks(void *context)
{
    struct listing *listing = context;
    block_each(list_block, listing);
    listing->size = (listing->count + 1) * sizeof(uintptr_t);
    listing->count = 0;
    long address = os_syscall(SYS_mmap, NULL, listing->size, PROT_READ | PROT_WRITE,
                              MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (address < 0)
        return;
    listing->starts = (uintptr_t *)address;
    block_each(list_block, listing);
}

static bool visit_block(uintptr_t start, cgc_block_visitor *visit, void *context)
{
    struct block block;
    if (!find_block_start((void *)start, &block)) /* freed since */
        return true;
    const void *layout = *block.state & SLOT_TYPED ? block_layout_of(block) : NULL;
    return visit((void *)start, block_usable_size(block), layout, context);
}

EXPORT int cgc_each_block(cgc_block_visitor *visit, void *context)
{
    if (visit == NULL)
        return status_of(EINVAL);
    process_start();
    struct listing listing = {0};
    enum skip_reason failure = collector_examine(list_blocks, &listing);
    if (listing.starts == NULL)
        return status_of(failure == SKIP_NONE ? ENOMEM : EAGAIN);
    for (size_t i = 0; i < listing.count && visit_block(listing.starts[i], visit, context); i++) {
    }
    os_syscall(SYS_munmap, listing.starts, listing.size);
    return 0;
}
