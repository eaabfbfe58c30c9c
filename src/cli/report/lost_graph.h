/* Which leaked blocks point to which, so that a rule also hides what hangs from its blocks. */
#pragma once

#include "cli/report/report.h"

/* Takes the body of a WIRE_LOST_BLOCKS record. */
void lost_graph_append(struct process *process, const void *bytes, size_t length);

/* Tells which group the blocks with that key belong to. */
void lost_graph_name_group(struct process *process, uint64_t key, struct group *group);

/* `hiders` maps each suppressed group of the process to its rule. Takes the blocks that those
 * groups lead to out of the other groups, and credits the rules with them. Then gives each indirect
 * group its holders, and drops the graph. False if the process sent none. */
bool lost_graph_resolve(struct process *process, GHashTable *hiders);
