#include "cli/report/lost_graph.h"

#include "inspect/wire.h"

struct lost_graph {
    GByteArray *bytes;
    GHashTable *groups; /* by key */
};

struct node {
    const struct wire_lost_block *sent;
    struct group *group;
    struct rule *hider;
};

struct nodes {
    GArray *all;
    GHashTable *by_id;
};

static struct lost_graph *graph_of(struct process *process)
{
    if (!process->lost_graph) {
        process->lost_graph = g_new(struct lost_graph, 1);
        *process->lost_graph =
            (struct lost_graph){g_byte_array_new(), g_hash_table_new(NULL, NULL)};
    }
    return process->lost_graph;
}

void lost_graph_append(struct process *process, const void *bytes, size_t length)
{
    g_byte_array_append(graph_of(process)->bytes, bytes, (guint)length);
}

void lost_graph_name_group(struct process *process, uint64_t key, struct group *group)
{
    g_hash_table_insert(graph_of(process)->groups, (void *)key, group);
}

/* Stops at a block that is cut short. */
static struct nodes index_nodes(const struct lost_graph *graph)
{
    struct nodes nodes = {g_array_new(FALSE, FALSE, sizeof(struct node)),
                          g_hash_table_new(NULL, NULL)};
    const uint8_t *at = graph->bytes->data;
    for (size_t left = graph->bytes->len; left >= sizeof(struct wire_lost_block);) {
        const struct wire_lost_block *sent = (const void *)at;
        if (sent->target_count > (left - sizeof *sent) / sizeof *sent->targets)
            break;
        struct node node = {sent, g_hash_table_lookup(graph->groups, (void *)sent->group), NULL};
        if (node.group)
            g_array_append_val(nodes.all, node);
        size_t size = sizeof *sent + sent->target_count * sizeof *sent->targets;
        at += size, left -= size;
    }
    for (guint i = 0; i < nodes.all->len; i++) {
        struct node *node = &g_array_index(nodes.all, struct node, i);
        g_hash_table_insert(nodes.by_id, (void *)node->sent->id, node);
    }
    return nodes;
}

static struct node *target_of(const struct nodes *nodes, const struct node *node, size_t index)
{
    return g_hash_table_lookup(nodes->by_id, (void *)node->sent->targets[index]);
}

static void hide_descendants(const struct nodes *nodes, GHashTable *hiders)
{
    g_autoptr(GPtrArray) pending = g_ptr_array_new();
    for (guint i = 0; i < nodes->all->len; i++) {
        struct node *node = &g_array_index(nodes->all, struct node, i);
        node->hider = g_hash_table_lookup(hiders, node->group);
        if (node->hider)
            g_ptr_array_add(pending, node);
    }
    while (pending->len > 0) {
        const struct node *node = g_ptr_array_steal_index_fast(pending, pending->len - 1);
        for (size_t i = 0; i < node->sent->target_count; i++) {
            struct node *target = target_of(nodes, node, i);
            if (!target || target->hider)
                continue;
            struct amount *rest = &target->group->amount;
            *rest =
                (struct amount){excess(rest->blocks, 1), excess(rest->bytes, target->sent->bytes)};
            target->hider = node->hider;
            amount_add(&target->hider->matched, (struct amount){1, target->sent->bytes});
            g_ptr_array_add(pending, target);
        }
    }
}

static void find_holders(const struct nodes *nodes)
{
    for (guint i = 0; i < nodes->all->len; i++) {
        const struct node *node = &g_array_index(nodes->all, struct node, i);
        for (size_t j = 0; !node->hider && j < node->sent->target_count; j++) {
            const struct node *target = target_of(nodes, node, j);
            if (target && !target->hider && target->group->kind == KIND_INDIRECT)
                group_add_holder(target->group, node->group);
        }
    }
}

bool lost_graph_resolve(struct process *process, GHashTable *hiders)
{
    g_autofree struct lost_graph *graph = g_steal_pointer(&process->lost_graph);
    if (!graph)
        return false;
    struct nodes nodes = index_nodes(graph);
    bool was_sent = nodes.all->len > 0;
    hide_descendants(&nodes, hiders);
    find_holders(&nodes);
    g_array_unref(nodes.all);
    g_hash_table_unref(nodes.by_id);
    g_byte_array_unref(graph->bytes);
    g_hash_table_unref(graph->groups);
    return was_sent;
}
