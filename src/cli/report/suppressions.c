#include "cli/report/suppressions.h"

#include "inspect/pattern.h"

#include <string.h>

struct matcher {
    const GPtrArray *rules;
    GHashTable *by_frame; /* the first rule that matches, or NULL */
};

static bool name_matches(const struct rule *rule, const char *name)
{
    return name && pattern_matches(rule->pattern, strlen(rule->pattern), name);
}

static struct rule *match_frame(const struct matcher *matcher, const struct frame *frame)
{
    void *found = NULL;
    if (g_hash_table_lookup_extended(matcher->by_frame, frame, NULL, &found))
        return found;
    for (guint i = 0; !found && i < matcher->rules->len; i++) {
        struct rule *rule = matcher->rules->pdata[i];
        if (name_matches(rule, frame->function) || name_matches(rule, frame->file) ||
            name_matches(rule, frame->module))
            found = rule;
    }
    g_hash_table_insert(matcher->by_frame, (void *)frame, found);
    return found;
}

static struct rule *match_stack(const struct matcher *matcher, const struct stack *stack)
{
    struct rule *rule = NULL;
    for (size_t i = 0; !rule && matcher->rules->len > 0 && i < stack->depth; i++)
        rule = match_frame(matcher, stack->frames[i]);
    return rule;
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

struct process_state {
    struct matcher own;
    struct rule *direct_rule; /* the first that matched a direct leak */
    bool has_direct_leak;     /* one that no rule matched */
};

static struct rule *match_group(const struct matcher *shared, struct process_state *state,
                                const struct group *group)
{
    struct rule *rule = match_stack(shared, group->stack) ?: match_stack(&state->own, group->stack);
    if (group->kind == KIND_DIRECT) {
        state->direct_rule = state->direct_rule ?: rule;
        state->has_direct_leak |= !rule;
    }
    /* Each indirect leak hangs from a direct one, and is suppressed with it. Which one is not
     * known, so that is certain only when they all are. */
    if (!rule && group->kind == KIND_INDIRECT && !state->has_direct_leak)
        return state->direct_rule;
    return rule;
}

static void remove_matches(struct report *report, enum kind kind, const struct matcher *shared,
                           GArray *states)
{
    guint kept = 0;
    for (guint i = 0; i < report->groups->len; i++) {
        struct group *group = report->groups->pdata[i];
        struct process_state *state =
            &g_array_index(states, struct process_state, group->process->order);
        struct rule *rule = group->kind == kind ? match_group(shared, state, group) : NULL;
        if (rule)
            amount_add(&rule->matched, group->amount);
        else
            report->groups->pdata[kept++] = group;
    }
    g_ptr_array_set_size(report->groups, (gint)kept);
}

void suppressions_apply(struct report *report, GPtrArray *rules)
{
    g_ptr_array_extend(report->rules, rules, NULL, NULL);
    struct matcher shared = matcher_of(rules);
    g_autoptr(GArray) states = g_array_new(FALSE, FALSE, sizeof(struct process_state));
    for (guint i = 0; i < report->processes->len; i++) {
        const struct process *process = report->processes->pdata[i];
        list_own_rules(report, process->own_rules);
        g_array_append_vals(states, &(struct process_state){.own = matcher_of(process->own_rules)},
                            1);
    }
    remove_matches(report, KIND_DIRECT, &shared, states);
    remove_matches(report, KIND_INDIRECT, &shared, states);
    remove_matches(report, KIND_RECLAIMED, &shared, states);
}
