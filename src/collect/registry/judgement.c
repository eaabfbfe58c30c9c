#include "collect/registry/judgement.h"

#include "collect/mark/mark.h"
#include "collect/registry/finalizers.h"
#include "collect/registry/registry.h"
#include "collect/registry/weak_links.h"
#include "heap/free_log.h"

/* The span may be gone when this is read, so the slot is named by its state as well. */
struct due_block {
    uintptr_t start;
    const uint8_t *state;
};

struct judgement {
    bool has_orphans; /* links that lie in garbage */
    size_t count;
    struct due_block due[]; /* in the order of their finalizers */
};

static struct region shared = {.limit = 16 * GIB, .is_shared = true};
static struct link_walk walk;

/* NULL if the tables were empty. */
static struct judgement *judgement(void)
{
    return shared.size > 0 ? (struct judgement *)shared.start : NULL;
}

static size_t due_count(void)
{
    return judgement() ? judgement()->count : 0;
}

bool judgement_open(void)
{
    walk = LINK_WALK_START;
    return (finalizers_count() == 0 && weak_links_bytes() == 0) || !registry_ends_blocks() ||
           region_grow(&shared,
                       sizeof(struct judgement) + finalizers_count() * sizeof(struct due_block));
}

void judgement_close(void)
{
    if (judgement())
        region_shrink(&shared, 0);
}

static void list_due(struct range blocks)
{
    for (const uintptr_t *at = (const void *)blocks.start; (uintptr_t)at < blocks.end; at++)
        judgement()->due[judgement()->count++] = (struct due_block){*at, registry_block(*at).state};
}

/* Marks what finalizers keep. False if a link must be cleared. */
static bool keep_for_finalizers(bool lists)
{
    struct mark_counts reachable = lead_marker.counts;
    struct link_survey links = weak_links_survey();
    if (link_survey_needs_pause(links, false))
        return false;
    struct range blocks = finalizers_queue_unmarked();
    if (lists) {
        list_due(blocks);
        judgement()->has_orphans = links.has_unmarked_holder;
    }
    /* Without memory for the queue, blocks are kept that are not listed. */
    bool has_kept = lead_marker.counts.marked != reachable.marked || due_count() > 0;
    lead_marker.counts = reachable;
    return !link_survey_needs_pause(links, has_kept);
}

bool judgement_make(void)
{
    if (judgement() == NULL)
        return true;
    weak_links_finish_marking();
    return keep_for_finalizers(true);
}

/* Without their rows, the due blocks are marked only if something else leads to them. */
enum review judgement_review(void)
{
    if (!registry_ends_blocks())
        return REVIEW_AGREES;
    for (size_t i = 0; i < due_count(); i++)
        finalizers_forget((struct block){.start = judgement()->due[i].start});
    weak_links_finish_marking();
    bool needs_pause = !keep_for_finalizers(false);
    for (size_t i = 0; i < due_count(); i++) {
        const uint8_t *state = judgement()->due[i].state;
        if (*slot_mark(state) == mark_plan.mark || free_log_has(state))
            return REVIEW_REACHED_DUE_BLOCK;
    }
    return needs_pause ? REVIEW_NEEDS_PAUSE : REVIEW_AGREES;
}

bool judgement_prepare(size_t bytes)
{
    return judgement() && ((judgement()->has_orphans && weak_links_drop_orphans(&walk, bytes)) ||
                           finalizers_index_some(bytes));
}

/* A hidden pointer may have led the program to free one. Its slot is then another block's. */
void judgement_carry_out(void)
{
    if (judgement() == NULL || !finalizers_make_room(judgement()->count))
        return;
    for (size_t i = 0; i < judgement()->count; i++) {
        if (!free_log_has(judgement()->due[i].state))
            finalizers_queue(judgement()->due[i].start);
    }
}
