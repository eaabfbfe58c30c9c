/* Runs while the world is stopped.
 *
 * A breadth-first search makes a tree of the reachable blocks. A group's chain goes down that tree,
 * always into the branch with most of the group's bytes. So of a queue that forgets to free, its
 * head is credited with the nodes in use, and a stale word with all that came before them. */
#include "inspect/check/retention.h"

#include "base/writer.h"
#include "collect/mark/mark.h"
#include "collect/registry/registry.h"
#include "inspect/check/findings.h"
#include "inspect/records.h"
#include "os/proc/file.h"
#include "os/proc/task.h"
#include "roots/survey.h"

#include <string.h>

enum { MOST_CHAINS = 10 };

/* So many blocks in a row, each pointing on from the same offset, are taken for a list. It is a
 * mixed one if their sort changes so often. */
enum { SHORTEST_LIST = 8, CHANGES_IN_MIXED_LIST = 4 };

/* The search's queue, which is also its result. */
struct step {
    uintptr_t block;
    size_t weight;        /* the bytes of one group, in this block and in those found through it */
    uint32_t holder : 31; /* an earlier step, or else an origin */
    bool is_first : 1;
    uint32_t offset; /* of the word in the holder; only compared, so it may wrap */
};

struct origin {
    enum root_kind kind;
    bool is_rule; /* no word holds the block */
    struct wire_word word;
};

struct search {
    size_t next_step;
    bool wants_globals;
};

/* What tells blocks apart: their stacks if both have one, and otherwise their sizes. */
struct sort {
    uint32_t stack;
    size_t slot_size;
};

/* The blocks that make the next link, gathered towards the root. */
struct run {
    struct wire_link amount;
    const struct step *first; /* the nearest to the root */
    struct sort sort;
    bool is_mixed;
    uint32_t list_offset;
    size_t list_length; /* how many blocks, from `first` on, point on from `list_offset` */
};

static struct vector steps = VECTOR_OF(struct step, GIB);
static struct vector origins = VECTOR_OF(struct origin, 64 * MIB);
static struct vector chains = VECTOR_OF(struct chain, MOST_CHAINS);

static struct step *step_at(size_t index)
{
    return vector_at(&steps, index);
}

static struct block block_of(const struct step *step)
{
    return registry_block(step->block);
}

static bool is_new(struct block block)
{
    return block_is_marked(block) && !*graph_note(block);
}

static void enqueue(struct block block, struct step step)
{
    *graph_note(block) = true;
    step.block = block.start;
    vector_append(&steps, &step, 1);
}

static void start_from(struct origin origin, struct block block)
{
    if (is_new(block) && vector_append(&origins, &origin, 1))
        enqueue(block, (struct step){.holder = origins.count - 1, .is_first = true});
}

static void reach_from_root(void *context, const struct edge *edge)
{
    const struct search *search = context;
    if (search->wants_globals == (edge->root->kind == ROOT_DATA))
        start_from((struct origin){edge->root->kind, .word = word_of_edge(edge)}, edge->target);
}

static void start_if_kept(struct block block, void *unused)
{
    (void)unused;
    if (*block.state & SLOT_KEPT)
        start_from((struct origin){.is_rule = true}, block);
}

static void reach_from_block(void *context, const struct edge *edge)
{
    const struct search *search = context;
    uint32_t offset = (uint32_t)(edge->place - step_at(search->next_step)->block);
    if (is_new(edge->target))
        enqueue(edge->target, (struct step){.holder = search->next_step, .offset = offset});
}

static void spread(struct search *search)
{
    for (; search->next_step < steps.count; search->next_step++)
        graph_follow_block(block_of(step_at(search->next_step)),
                           (struct edge_visitor){reach_from_block, search});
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

static void weigh_steps(const struct group *group)
{
    for (size_t i = 0; i < steps.count; i++) {
        struct group part = findings_describe(block_of(step_at(i)), WIRE_REACHABLE);
        /* A block of no bytes must still be found. */
        step_at(i)->weight = group_key(&part) == group_key(group) ? max_size(part.bytes, 1) : 0;
    }
    for (size_t i = steps.count; i-- > 0;) {
        if (!step_at(i)->is_first)
            step_at(step_at(i)->holder)->weight += step_at(i)->weight;
    }
}

/* Its index, or the number of steps if none has any weight. */
static size_t find_heaviest_start(void)
{
    size_t heaviest = steps.count, most = 0;
    for (size_t i = 0; i < steps.count; i++) {
        if (step_at(i)->is_first && step_at(i)->weight > most)
            most = step_at(heaviest = i)->weight;
    }
    return heaviest;
}

/* One pass is enough, since the search lists a step's siblings before its children. */
static const struct step *descend_heaviest(size_t last)
{
    for (size_t i = last + 1; i < steps.count; i++) {
        const struct step *step = step_at(i), *best = step_at(last);
        if (step->is_first || step->weight == 0)
            continue;
        bool is_sibling = !best->is_first && step->holder == best->holder;
        if (step->holder == last || (is_sibling && step->weight > best->weight))
            last = i;
    }
    return step_at(last);
}

struct word_search {
    uintptr_t target;
    struct wire_word found;
};

static void match_target(void *context, const struct edge *edge)
{
    struct word_search *search = context;
    if (edge->target.start == search->target && search->found.value == 0)
        search->found = word_of_edge(edge);
}

/* Steps are many and links are few, so the holder is read again. */
static struct wire_word find_word(const struct step *step)
{
    if (step->is_first)
        return ((const struct origin *)vector_at(&origins, step->holder))->word;
    struct block holder = block_of(step_at(step->holder));
    struct word_search search = {.target = step->block};
    graph_follow_block(holder, (struct edge_visitor){match_target, &search});
    search.found.place = WIRE_IN_BLOCK;
    search.found.base = holder.start;
    return search.found;
}

static void fold_middle(struct chain *chain)
{
    struct link *middle = &chain->links[MOST_LINKS / 2];
    middle[1].stack = NO_STACK;
    middle[1].amount.blocks += middle->amount.blocks;
    middle[1].amount.bytes += middle->amount.bytes;
    memmove(middle, middle + 1, (--chain->length - MOST_LINKS / 2) * sizeof *middle);
}

static void end_run(struct chain *chain, struct run *run)
{
    if (chain->length == MOST_LINKS)
        fold_middle(chain);
    struct link *link = &chain->links[chain->length++];
    *link = (struct link){run->amount, run->is_mixed ? NO_STACK : run->sort.stack,
                          find_word(run->first)};
    link->word.leads_to_bytes = run->first->weight;
    *run = (struct run){0};
}

static struct sort sort_of(const struct step *step)
{
    struct block block = block_of(step);
    return (struct sort){findings_describe(block, WIRE_REACHABLE).stack, block.span->slot_size};
}

static bool sorts_match(struct sort a, struct sort b)
{
    bool have_stacks = a.stack != NO_STACK && b.stack != NO_STACK;
    return have_stacks ? a.stack == b.stack : a.slot_size == b.slot_size;
}

/* With sampling few blocks have a stack, so the last one seen stands for those without. */
static struct sort sort_after(struct sort last, struct sort next)
{
    if (next.stack == NO_STACK && sorts_match(last, next))
        next.stack = last.stack;
    return next;
}

static bool ends_mixed_list(const struct step *step)
{
    struct sort last = sort_of(step);
    size_t changes = 0;
    for (uint32_t offset = step->offset;
         !step->is_first && step->offset == offset && changes < CHANGES_IN_MIXED_LIST;) {
        step = step_at(step->holder);
        struct sort next = sort_of(step);
        changes += !sorts_match(last, next);
        last = sort_after(last, next);
    }
    return changes == CHANGES_IN_MIXED_LIST;
}

/* A block that points into a list from another offset than its nodes do is no node, however like
 * one: it has the word that is looked for. */
static bool leaves_list(const struct run *run)
{
    return (run->is_mixed || run->list_length >= SHORTEST_LIST) &&
           run->first->offset != run->list_offset;
}

static void extend(struct chain *chain, struct run *run, const struct step *step)
{
    struct sort sort = sort_of(step);
    if (run->first && leaves_list(run))
        end_run(chain, run);
    if (run->first && !run->is_mixed && !sorts_match(run->sort, sort)) {
        run->is_mixed = ends_mixed_list(run->first);
        if (!run->is_mixed)
            end_run(chain, run);
    }
    if (run->first) {
        run->list_length = run->first->offset == run->list_offset ? run->list_length + 1 : 1;
        run->list_offset = run->first->offset;
    }
    run->first = step;
    run->sort = sort_after(run->sort, sort);
    run->amount.blocks++;
    run->amount.bytes += record_size(block_of(step));
}

static void name_root(struct chain *chain, const struct wire_word *word)
{
    struct writer name = WRITER_TO_ARRAY(chain->root_name);
    if (word->thread != 0) {
        struct proc_file file;
        proc_open(&file, PROC_TASKS "/%d/comm", (int)word->thread);
        const char *line = proc_next_line(&file);
        writer_print(&name, "%s", line ? line : "");
        proc_close(&file);
    } else if (word->base != 0) {
        writer_print(&name, "%s", survey_at(word->base)->entry.name);
    }
    writer_string(&name);
}

static void add_chain(const struct group *group, const ucontext_t *interrupted)
{
    weigh_steps(group);
    size_t start = find_heaviest_start();
    if (start == steps.count)
        return;
    struct chain chain = {.group = group};
    struct run run = {0};
    const struct step *step = descend_heaviest(start);
    for (; !step->is_first; step = step_at(step->holder))
        extend(&chain, &run, step);
    extend(&chain, &run, step);
    end_run(&chain, &run);

    const struct origin *origin = vector_at(&origins, step->holder);
    struct wire_word *word = &chain.links[chain.length - 1].word;
    if (!origin->is_rule)
        word_locate(word, &chain.root, origin->kind, interrupted);
    name_root(&chain, word);
    vector_append(&chains, &chain, 1);
}

void retention_trace(const ucontext_t *interrupted)
{
    if (!graph_make_notes())
        return;
    search_all();
    for (size_t i = 0, tried = 0; i < findings_count() && tried < MOST_CHAINS; i++) {
        if (findings_at(i)->kind == WIRE_REACHABLE) {
            add_chain(findings_at(i), interrupted);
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
