/* May run in a signal handler, and while the world is stopped. */
#include "inspect/check/lost_graph.h"

#include "collect/mark/mark.h"
#include "inspect/check/graph.h"
#include "inspect/vector.h"

enum { HEAD_WORDS = sizeof(struct wire_lost_block) / sizeof(uint64_t) };

static struct vector words = VECTOR_OF(uint64_t, 16 * MIB);
static bool overflowed;

/* Not its address: a stray copy of that would make the block reachable at the next check. */
static uint64_t id_of(struct block block)
{
    return (uintptr_t)block.state;
}

static void add_target(void *context, const struct edge *edge)
{
    struct wire_lost_block *record = context;
    uint64_t id = id_of(edge->target);
    if (overflowed || id == record->id || block_is_marked(edge->target))
        return;
    overflowed = !vector_append(&words, &id, 1);
    record->target_count++;
}

struct wire_lost_block *lost_graph_add(struct block block, bool is_direct)
{
    struct wire_lost_block *record = overflowed ? NULL : vector_append(&words, NULL, HEAD_WORDS);
    if (!record) {
        overflowed = true;
        return NULL;
    }
    *record = (struct wire_lost_block){.id = id_of(block)};
    graph_follow_block(block, (struct edge_visitor){add_target, record});
    if (!is_direct || record->target_count > 0)
        return record;
    words.count -= HEAD_WORDS;
    return NULL;
}

struct range lost_graph_records(void)
{
    uintptr_t start = (uintptr_t)words.memory.start;
    return (struct range){start, start + (overflowed ? 0 : words.count * words.item_size)};
}

void lost_graph_clear(void)
{
    vector_clear(&words);
    overflowed = false;
}
