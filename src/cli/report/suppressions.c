#include "cli/report/suppressions.h"

#include "cli/report/lost_graph.h"
#include "cli/report/rule_match.h"

struct matcher {
    const GPtrArray *rules;
    GHashTable *by_frame; /* the first rule that matches, or NULL */
};

static struct rule *match_frame(const struct matcher *matcher, const struct frame *frame)
{
    void *found = NULL;
    if (g_hash_table_lookup_extended(matcher->by_frame, frame, NULL, &found))
        return found;
    for (guint i = 0; !found && i < matcher->rules->len; i++) {
        struct rule *rule = matcher->rules->pdata[i];
        if (!rule->is_entry && rule_matches_frame(rule, frame))
            found = rule;
    }
    g_hash_table_insert(matcher->by_frame, (void *)frame, found);
    return found;
}

static struct rule *match_group(const struct matcher *matcher, const struct group *group)
{
    const struct stack *stack = group->stack;
    if (matcher->rules->len == 0 || stack->depth == 0)
        return NULL;
    struct rule *found = match_frame(matcher, rule_allocator_frame(stack));
    for (size_t i = 0; !found && i < stack->depth; i++)
        found = match_frame(matcher, stack->frames[i]);
    return found ?: rule_find_entry(matcher->rules, group);
}

static struct matcher matcher_of(const GPtrArray *rules)
{
    return (struct matcher){rules, g_hash_table_new(NULL, NULL)};
}

/* Processes of one program carry the same rules, which the report lists once. */
static void list_own_rules(struct report *report, GPtrArray *own_rules)
{
    for (guint i = 0; i < own_rules->len; i++) {
        struct rule *own = own_rules->pdata[i];
        for (guint j = 0; j < report->rules->len; j++) {
            struct rule *listed = report->rules->pdata[j];
            if (listed->pattern == own->pattern && listed->source == own->source)
                own_rules->pdata[i] = listed;
        }
        if (own_rules->pdata[i] == own)
            g_ptr_array_add(report->rules, own);
    }
}

static void hide(GHashTable *hiders, struct group *group, struct rule *rule)
{
    amount_add(&rule->matched, group->amount);
    g_hash_table_insert(hiders, group, rule);
}

/* For each group, the indirect ones that it holds. Under NULL are those whose holders are unknown:
 * any direct leak may hold them. */
static GHashTable *find_held(const GPtrArray *leaks)
{
    GHashTable *held = g_hash_table_new_full(NULL, NULL, NULL, (GDestroyNotify)g_ptr_array_unref);
    for (guint i = 0; i < leaks->len; i++) {
        struct group *group = leaks->pdata[i];
        if (group->kind != KIND_INDIRECT)
            continue;
        g_autoptr(GList) holders =
            group->holders ? g_hash_table_get_keys(group->holders) : g_list_append(NULL, NULL);
        for (const GList *holder = holders; holder; holder = holder->next) {
            if (!g_hash_table_contains(held, holder->data))
                g_hash_table_insert(held, holder->data, g_ptr_array_new());
            g_ptr_array_add(g_hash_table_lookup(held, holder->data), group);
        }
    }
    return held;
}

/* Gives `value` in `reached` to all that `start` leads to, short of the hidden groups. */
static void spread(GHashTable *held, GHashTable *hiders, struct group *start, void *value,
                   GHashTable *reached)
{
    g_autoptr(GPtrArray) pending = g_ptr_array_new();
    g_ptr_array_add(pending, start);
    if (start->kind == KIND_DIRECT && !g_hash_table_contains(reached, NULL)) {
        g_hash_table_insert(reached, NULL, value);
        g_ptr_array_add(pending, NULL);
    }
    while (pending->len > 0) {
        const GPtrArray *next =
            g_hash_table_lookup(held, g_ptr_array_steal_index_fast(pending, pending->len - 1));
        for (guint i = 0; next && i < next->len; i++) {
            void *group = next->pdata[i];
            if (!g_hash_table_contains(hiders, group) && !g_hash_table_contains(reached, group)) {
                g_hash_table_insert(reached, group, value);
                g_ptr_array_add(pending, group);
            }
        }
    }
}

/* Without the blocks themselves, as in a saved report, a group is hidden whole or not at all: only
 * if no leak that is left leads to it. */
static void hide_held_groups(const GPtrArray *leaks, GHashTable *hiders)
{
    g_autoptr(GHashTable) held = find_held(leaks);
    g_autoptr(GHashTable) below_hidden = g_hash_table_new(NULL, NULL);
    g_autoptr(GHashTable) below_shown = g_hash_table_new(NULL, NULL);
    for (guint i = 0; i < leaks->len; i++) {
        struct group *group = leaks->pdata[i];
        struct rule *rule = g_hash_table_lookup(hiders, group);
        if (rule || group->kind == KIND_DIRECT)
            spread(held, hiders, group, rule, rule ? below_hidden : below_shown);
    }
    for (guint i = 0; i < leaks->len; i++) {
        struct rule *rule = g_hash_table_lookup(below_hidden, leaks->pdata[i]);
        if (rule && !g_hash_table_contains(below_shown, leaks->pdata[i]))
            hide(hiders, leaks->pdata[i], rule);
    }
}

static void match_process(struct process *process, const GPtrArray *leaks,
                          const struct matcher *shared, GHashTable *hiders)
{
    struct matcher own = matcher_of(process->own_rules);
    guint hidden_before = g_hash_table_size(hiders);
    for (guint i = 0; i < leaks->len; i++) {
        struct group *group = leaks->pdata[i];
        struct rule *rule = match_group(shared, group) ?: match_group(&own, group);
        if (rule)
            hide(hiders, group, rule);
    }
    if (!lost_graph_resolve(process, hiders) && g_hash_table_size(hiders) > hidden_before)
        hide_held_groups(leaks, hiders);
    g_hash_table_unref(own.by_frame);
}

void suppressions_apply(struct report *report, GPtrArray *rules)
{
    g_ptr_array_extend(report->rules, rules, NULL, NULL);
    struct matcher shared = matcher_of(rules);
    g_autoptr(GHashTable) hiders = g_hash_table_new(NULL, NULL); /* a rule for each hidden group */
    g_autoptr(GPtrArray) leaks = g_ptr_array_new_with_free_func((GDestroyNotify)g_ptr_array_unref);
    for (guint i = 0; i < report->processes->len; i++)
        g_ptr_array_add(leaks, g_ptr_array_new());
    for (guint i = 0; i < report->groups->len; i++) {
        struct group *group = report->groups->pdata[i];
        if (group_is_leak(group))
            g_ptr_array_add(leaks->pdata[group->process->order], group);
    }
    for (guint i = 0; i < report->processes->len; i++) {
        struct process *process = report->processes->pdata[i];
        list_own_rules(report, process->own_rules);
        match_process(process, leaks->pdata[process->order], &shared, hiders);
    }
    guint kept = 0;
    for (guint i = 0; i < report->groups->len; i++) {
        struct group *group = report->groups->pdata[i];
        bool is_emptied = group->amount.blocks == 0 && group->amount.bytes == 0;
        if (!g_hash_table_contains(hiders, group) && !is_emptied)
            report->groups->pdata[kept++] = group;
    }
    g_ptr_array_set_size(report->groups, (gint)kept);
}
