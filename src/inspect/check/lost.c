/* Runs while the world is stopped.
 *
 * Each lost block that no earlier walk has reached leads a walk of its own. A leader cannot reach a
 * later one, so the last is direct; a second round, last leader first, finds which others are. */
#include "inspect/check/lost.h"

#include "collect/mark/mark.h"
#include "inspect/check/graph.h"
#include "inspect/check/worklist.h"
#include "inspect/inspect.h"
#include "inspect/records.h"

enum round { UNSEEN, FIRST_ROUND, SECOND_ROUND };

struct walk {
    enum round round;
    void (*found)(struct block block, bool is_direct);
    bool failed;
};

static struct vector leaders = VECTOR_OF(uintptr_t, 2 * GIB);

static bool claim(const struct walk *walk, struct block block)
{
    if (block_is_marked(block) || (*block.state & SLOT_QUARANTINED) ||
        *graph_note(block) == walk->round ||
        (inspection.records && depot_is_inherited(record_stack(block))))
        return false;
    *graph_note(block) = walk->round;
    return true;
}

static void reach(void *context, const struct edge *edge)
{
    struct walk *walk = context;
    if (!claim(walk, edge->target))
        return;
    walk->failed |= !worklist_push(edge->target);
    if (walk->round == SECOND_ROUND)
        walk->found(edge->target, false);
}

static void lead(struct block block, void *context)
{
    struct walk *walk = context;
    if (!claim(walk, block))
        return;
    if (walk->round == SECOND_ROUND)
        walk->found(block, true);
    else
        walk->failed |= !vector_append(&leaders, &block.start, 1);
    do {
        graph_follow_block(block, (struct edge_visitor){reach, walk});
    } while (worklist_pop(&block));
}

bool lost_each(void (*found)(struct block block, bool is_direct))
{
    if (!graph_make_notes())
        return false;
    struct walk walk = {FIRST_ROUND, found, false};
    block_each(lead, &walk);
    walk.round = SECOND_ROUND;
    for (size_t i = leaders.count; i-- > 0;) {
        struct block block;
        if (block_find(*(const uintptr_t *)vector_at(&leaders, i), &block))
            lead(block, &walk);
    }
    vector_clear(&leaders);
    worklist_clear();
    graph_drop_notes();
    return !walk.failed;
}
