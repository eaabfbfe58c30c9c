#include "heap/side_words.h"

#include "heap/locking.h"
#include "heap/pages.h"
#include "heap/span_pool.h"

#define MOST_STATES (64 * GIB)

struct side_tables side_tables;

static struct region words = {.limit = MOST_STATES * sizeof(uint32_t)};
static struct region hints = {.limit = MOST_STATES / GROUP_SLOTS * sizeof(struct side_hints)};

static bool grow(size_t states)
{
    return region_grow(&words, states * sizeof(uint32_t)) &&
           region_grow(&hints, states / GROUP_SLOTS * sizeof(struct side_hints));
}

bool side_words_start(void)
{
    heap_lock(&page_lock);
    struct range pool = span_pool_range();
    if (side_tables.words == NULL && grow(max_size(range_size(pool), GROUP_SLOTS)))
        side_tables = (struct side_tables){pool.start, (void *)words.start, (void *)hints.start};
    bool is_started = side_tables.words != NULL;
    heap_unlock(&page_lock);
    return is_started;
}

bool side_words_cover(size_t size)
{
    return side_tables.words == NULL || grow(size);
}

void side_words_discard(struct range descriptors)
{
    if (side_tables.words != NULL)
        memory_discard_within((struct range){(uintptr_t)side_word((uint8_t *)descriptors.start),
                                             (uintptr_t)side_word((uint8_t *)descriptors.end)});
}
