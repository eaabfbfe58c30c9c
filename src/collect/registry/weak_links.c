/* Partly runs while the world is stopped. */
#include "collect/registry/weak_links.h"

#include "collect/mark/mark.h"
#include "collect/registry/module.h"
#include "collect/registry/registry.h"
#include "collect/registry/table.h"

#include <errno.h>

enum { ADDRESS, TARGET, HOLDER, KEY_COUNT };

/* A cleared link in a block keeps its row, with no target: realloc may have copied the word just
 * before it was cleared, and weak_links_move must then copy it again. */
struct link {
    struct table_key address, target;
    struct table_key holder; /* the block that the link lies in, if any */
    uintptr_t module;        /* of a link outside the heap */
};

static struct table links = TABLE_OF(struct link, KEY_COUNT);

int weak_links_set(void **address, struct block target)
{
    struct block holder;
    bool in_heap = range_contains(region_range(&heap_region), (uintptr_t)address);
    if (in_heap && !registry_find_block(address, &holder))
        return EINVAL;
    struct link *link = table_add(&links, (uintptr_t)address);
    if (link == NULL)
        return ENOMEM;
    table_set_key(&links, link, TARGET, target.start);
    registry_watch(target);
    if (in_heap) {
        table_set_key(&links, link, HOLDER, holder.start);
        registry_watch(holder);
    } else {
        link->module = module_at((uintptr_t)address);
    }
    return 0;
}

bool weak_links_cancel(void **address)
{
    struct link *link = table_find(&links, ADDRESS, (uintptr_t)address);
    bool had_target = link && link->target.value != 0;
    if (link)
        table_remove(&links, link);
    return had_target;
}

static bool has_word_at(struct block block, size_t offset)
{
    return offset + sizeof(void *) <= block_usable_size(block);
}

/* realloc may have cut it off its block, or dlclose unmapped it. */
static bool still_exists(const struct link *link)
{
    uintptr_t address = link->address.value, holder = link->holder.value;
    return holder ? has_word_at(registry_block(holder), address - holder)
                  : module_at(address) == link->module;
}

static void clear(struct link *link)
{
    if (link->target.value != 0 && still_exists(link))
        __atomic_store_n((void **)link->address.value, NULL, __ATOMIC_SEQ_CST);
    if (link->holder.value != 0)
        table_set_key(&links, link, TARGET, 0);
    else
        table_remove(&links, link);
}

void weak_links_forget(struct block block)
{
    for (struct link *link; (link = table_find(&links, TARGET, block.start)) != NULL;)
        clear(link);
    /* Cleared too, for the modes in which a freed block may still be read. */
    for (struct link *link; (link = table_find(&links, HOLDER, block.start)) != NULL;) {
        clear(link);
        table_remove(&links, link);
    }
}

void weak_links_move(struct block from, struct block to)
{
    for (struct link *link; (link = table_find(&links, HOLDER, from.start)) != NULL;) {
        size_t offset = link->address.value - from.start;
        if (!has_word_at(from, offset) || !has_word_at(to, offset)) {
            table_remove(&links, link);
            continue;
        }
        *(void **)(to.start + offset) = *(void **)(from.start + offset);
        table_set_key(&links, link, ADDRESS, to.start + offset);
        table_set_key(&links, link, HOLDER, to.start);
    }
}

static bool is_unmarked(struct table_key block)
{
    return block.value != 0 && !block_is_marked(registry_block(block.value));
}

void weak_links_mark_targets(void)
{
    for (size_t i = 0; i < links.count; i++) {
        const struct link *link = table_row(&links, i);
        if (link->target.value != 0)
            mark_block(registry_block(link->target.value));
    }
}

void weak_links_clear_unmarked(void)
{
    for (size_t i = links.count; i-- > 0;) {
        struct link *link = table_row(&links, i);
        if (is_unmarked(link->target))
            clear(link);
    }
}

void weak_links_drop_unmarked_holders(void)
{
    for (size_t i = links.count; i-- > 0;) {
        struct link *link = table_row(&links, i);
        if (is_unmarked(link->holder))
            table_remove(&links, link);
    }
}
