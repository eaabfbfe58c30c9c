/* Runs while the world is stopped. */
#include "inspect/check/retention.h"

#include "base/writer.h"
#include "collect/mark/mark.h"
#include "inspect/check/findings.h"
#include "inspect/check/graph.h"
#include "inspect/stacks/depot.h"
#include "os/proc/file.h"
#include "os/proc/task.h"

#include <string.h>

enum { MOST_CHAINS = 10 };

/* A breadth-first search's queue, which is also its result. */
struct step {
    uintptr_t block;
    uint32_t holder; /* an earlier step, or else an origin */
    bool is_first;
};

struct origin {
    enum wire_root_kind kind;
    uintptr_t place;
    const char *name;
};

struct search {
    size_t next_step;
    bool wants_globals;
};

static struct vector steps = VECTOR_OF(struct step, GIB);
static struct vector origins = VECTOR_OF(struct origin, 256 * MIB);
static struct vector chains = VECTOR_OF(struct chain, 64);

static struct step *step_at(size_t index)
{
    return vector_at(&steps, index);
}

static struct group describe(const struct step *step)
{
    struct block block = {0};
    bool found = block_find(step->block, &block);
    return found ? findings_describe(block, WIRE_REACHABLE) : (struct group){0};
}

static bool is_new(struct block block)
{
    return block_is_marked(block) && !*graph_note(block);
}

static void enqueue(struct block block, size_t holder, bool is_first)
{
    *graph_note(block) = true;
    vector_append(&steps, &(struct step){block.start, (uint32_t)holder, is_first}, 1);
}

static void start_from(struct origin origin, struct block block)
{
    if (is_new(block) && vector_append(&origins, &origin, 1))
        enqueue(block, origins.count - 1, true);
}

static struct origin origin_of(const struct edge *edge)
{
    switch (edge->root->kind) {
    case ROOT_DATA:
        return (struct origin){WIRE_ROOT_GLOBAL, edge->place, edge->root->name};
    case ROOT_MAPPING:
        return (struct origin){WIRE_ROOT_MAPPING, edge->place, edge->root->name};
    case ROOT_KERNEL:
        return (struct origin){WIRE_ROOT_OTHER, 0, "the kernel"};
    default:
        return (struct origin){WIRE_ROOT_THREAD, (uintptr_t)edge->root->thread, ""};
    }
}

static void reach_from_root(void *context, const struct edge *edge)
{
    const struct search *search = context;
    if (search->wants_globals == (edge->root->kind == ROOT_DATA))
        start_from(origin_of(edge), edge->target);
}

static void start_if_kept(struct block block, void *unused)
{
    (void)unused;
    if (*block.state & SLOT_KEPT)
        start_from((struct origin){WIRE_ROOT_OTHER, 0, "a rule that keeps it until freed"}, block);
}

static void reach_from_block(void *context, const struct edge *edge)
{
    const struct search *search = context;
    if (is_new(edge->target))
        enqueue(edge->target, search->next_step, false);
}

static void spread(struct search *search)
{
    for (struct block block; search->next_step < steps.count; search->next_step++) {
        if (block_find(step_at(search->next_step)->block, &block))
            graph_follow_block(block, (struct edge_visitor){reach_from_block, search});
    }
}

/* A global explains more than a stack that happens to point into the same structure. */
static void search_all(void)
{
    struct search search = {.wants_globals = true};
    graph_follow_roots((struct edge_visitor){reach_from_root, &search});
    spread(&search);
    search.wants_globals = false;
    graph_follow_roots((struct edge_visitor){reach_from_root, &search});
    spread(&search);
    block_each(start_if_kept, NULL);
    spread(&search);
}

/* The one at the middle distance: the nearest is often held in some way of its own. */
static const struct step *find_typical(const struct group *group)
{
    uintptr_t key = group_key(group);
    size_t members = 0;
    const struct step *typical = NULL;
    for (size_t i = 0, behind = 0; i < steps.count; i++) {
        struct group candidate = describe(step_at(i));
        if (group_key(&candidate) != key || members++ % 2 != 0)
            continue;
        do {
            typical = step_at(behind++);
            candidate = describe(typical);
        } while (group_key(&candidate) != key);
    }
    return typical;
}

static void add_to_link(struct group *link, const struct group *part)
{
    link->blocks += part->blocks;
    link->bytes += part->bytes;
}

static void extend(struct chain *chain, const struct step *step)
{
    struct group part = describe(step);
    if (part.is_estimated) { /* a chain counts real blocks */
        part.bytes /= part.blocks;
        part.blocks = 1;
    }
    if (chain->length > 0 && group_key(&chain->links[chain->length - 1]) == group_key(&part)) {
        add_to_link(&chain->links[chain->length - 1], &part);
        return;
    }
    if (chain->length == MOST_LINKS) {
        struct group *middle = &chain->links[MOST_LINKS / 2];
        middle->stack = NO_STACK;
        add_to_link(middle, middle + 1);
        memmove(middle + 1, middle + 2, (--chain->length - MOST_LINKS / 2 - 1) * sizeof *middle);
    }
    chain->links[chain->length++] = part;
}

static void name_root(struct chain *chain, const struct origin *origin)
{
    chain->root_kind = origin->kind;
    chain->root_place = origin->place;
    struct writer name = WRITER_TO_ARRAY(chain->root_name);
    writer_print(&name, "%s", origin->name);
    if (origin->kind == WIRE_ROOT_THREAD) {
        struct proc_file file;
        proc_open(&file, PROC_TASKS "/%d/comm", (int)origin->place);
        const char *line = proc_next_line(&file);
        writer_print(&name, "%s", line ? line : "");
        proc_close(&file);
    }
    writer_string(&name);
}

static void add_chain(const struct group *group)
{
    const struct step *step = find_typical(group);
    if (step == NULL)
        return;
    struct chain chain = {.group = group};
    for (; !step->is_first; step = step_at(step->holder))
        extend(&chain, step);
    extend(&chain, step);
    name_root(&chain, vector_at(&origins, step->holder));
    vector_append(&chains, &chain, 1);
}

void retention_trace(void)
{
    if (!graph_make_notes())
        return;
    search_all();
    for (size_t i = 0, tried = 0; i < findings_count() && tried < MOST_CHAINS; i++) {
        if (findings_at(i)->kind == WIRE_REACHABLE) {
            add_chain(findings_at(i));
            tried++;
        }
    }
    vector_clear(&steps);
    vector_clear(&origins);
    graph_drop_notes();
}

const struct chain *retention_chain(const struct group *group)
{
    for (size_t i = 0; i < chains.count; i++) {
        const struct chain *chain = vector_at(&chains, i);
        if (chain->group == group)
            return chain;
    }
    return NULL;
}

void retention_clear(void)
{
    vector_clear(&chains);
}
