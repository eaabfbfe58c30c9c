/* A rebuild moves offsets and lines, so a site is known by the functions that lead to it. Sites
 * that have those in common are paired one to one, likeliest first: a second leak in a function
 * that already had one is left over, and so is new. */
#include "cli/report/compare.h"

#include "base/compiler.h"
#include "cli/text.h"

/* The groups that come from the same lines of source. */
struct site {
    const struct stack *lines, *functions;
    struct amount amounts[KIND_COUNT];
    struct site *partner;
    struct site *next_alike; /* while pairing */
};

struct sites {
    GPtrArray *all;
    GHashTable *by_lines;
};

enum likeness { SAME_LINES = 1, SAME_BLOCK_SIZE = 2 };

static const struct frame *reduce_frame(const struct frame *frame, bool keep_place)
{
    struct frame reduced = {.function = frame->function};
    if (!frame->function && frame->module)
        reduced.module = text_intern(text_file_name(frame->module));
    if (keep_place && frame->line)
        reduced.line = frame->line;
    else if (keep_place && frame->module)
        reduced.offset = frame->offset;
    return frame_intern(&reduced);
}

/* What calls main belongs to the C library, and changes with it. */
static const struct stack *reduce(const struct group *group, bool keep_places)
{
    g_autoptr(GPtrArray) frames = g_ptr_array_new();
    if (group->stack->depth == 0)
        g_ptr_array_add(frames, (void *)frame_intern(&(struct frame){.offset = group->block_size}));
    for (size_t i = 0; i < group->stack->depth; i++) {
        const struct frame *frame = group->stack->frames[i];
        g_ptr_array_add(frames, (void *)reduce_frame(frame, keep_places));
        if (g_strcmp0(frame->function, "main") == 0)
            break;
    }
    return stack_intern(frames);
}

static struct site *site_of(const struct sites *sites, const struct group *group)
{
    const struct stack *lines = reduce(group, true);
    struct site *site = g_hash_table_lookup(sites->by_lines, lines);
    if (!site) {
        site = g_memdup2(&(struct site){.lines = lines, .functions = reduce(group, false)},
                         sizeof *site);
        g_hash_table_insert(sites->by_lines, (void *)lines, site);
        g_ptr_array_add(sites->all, site);
    }
    return site;
}

static struct sites sites_of(const struct report *report, bool leaks_only)
{
    struct sites sites = {g_ptr_array_new(), g_hash_table_new(NULL, NULL)};
    for (guint i = 0; i < report->groups->len; i++) {
        const struct group *group = report->groups->pdata[i];
        if (!leaks_only || group_is_leak(group))
            amount_add(&site_of(&sites, group)->amounts[group->kind], group->amount);
    }
    return sites;
}

static GBytes *pairing_key(const struct site *site, unsigned likeness)
{
    struct amount total = {0};
    for (int kind = 0; kind < KIND_COUNT; kind++)
        amount_add(&total, site->amounts[kind]);
    uint64_t key[] = {(uintptr_t)(likeness & SAME_LINES ? site->lines : site->functions),
                      likeness & SAME_BLOCK_SIZE ? total.bytes / MAX(total.blocks, 1) : 0};
    return g_bytes_new(key, sizeof key);
}

static void pair_alike(const GPtrArray *old_sites, const GPtrArray *new_sites, unsigned likeness)
{
    g_autoptr(GHashTable) waiting =
        g_hash_table_new_full(g_bytes_hash, g_bytes_equal, (GDestroyNotify)g_bytes_unref, NULL);
    for (guint i = old_sites->len; i-- > 0;) {
        struct site *old = old_sites->pdata[i];
        if (old->partner)
            continue;
        GBytes *key = pairing_key(old, likeness);
        old->next_alike = g_hash_table_lookup(waiting, key);
        g_hash_table_insert(waiting, key, old);
    }
    for (guint i = 0; i < new_sites->len; i++) {
        struct site *site = new_sites->pdata[i];
        g_autoptr(GBytes) key = pairing_key(site, likeness);
        struct site *old = site->partner ? NULL : g_hash_table_lookup(waiting, key);
        if (old) {
            site->partner = old, old->partner = site;
            g_hash_table_insert(waiting, g_steal_pointer(&key), old->next_alike);
        }
    }
}

/* The sites of `after`, each with its partner in `before`. */
static struct sites pair_sites(const struct report *before, const struct report *after,
                               bool leaks_only)
{
    static const unsigned rounds[] = {SAME_LINES | SAME_BLOCK_SIZE, SAME_BLOCK_SIZE, SAME_LINES, 0};
    struct sites old_sites = sites_of(before, leaks_only), new_sites = sites_of(after, leaks_only);
    for (size_t i = 0; i < COUNT_OF(rounds); i++)
        pair_alike(old_sites.all, new_sites.all, rounds[i]);
    return new_sites;
}

void compare_with_baseline(struct report *report, const struct report *baseline)
{
    struct sites sites = pair_sites(baseline, report, true);
    for (guint i = 0; i < report->groups->len; i++) {
        struct group *group = report->groups->pdata[i];
        if (group_is_leak(group))
            group->known = site_of(&sites, group)->partner != NULL;
    }
}

struct report *compare_growth(const struct report *before, struct report *after)
{
    struct sites sites = pair_sites(before, after, false);
    g_autoptr(GPtrArray) groups = after->groups;
    after->groups = g_ptr_array_new();
    after->rules = g_ptr_array_new();
    after->subject = SUBJECT_GROWTH;
    for (guint i = 0; i < groups->len; i++) {
        struct group *group = groups->pdata[i];
        struct site *site = site_of(&sites, group);
        struct amount now = site->amounts[group->kind];
        struct amount then =
            site->partner ? site->partner->amounts[group->kind] : (struct amount){0};
        site->amounts[group->kind] = then; /* the site's first group stands for them all */
        group->amount =
            (struct amount){excess(now.blocks, then.blocks), excess(now.bytes, then.bytes)};
        group->known = false;
        if (group->amount.bytes > 0)
            g_ptr_array_add(after->groups, group);
    }
    return after;
}
