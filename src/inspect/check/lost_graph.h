/* The pointers among lost blocks, as the command takes them. With them it can hide what hangs from
 * a suppressed block. One user at a time. */
#pragma once

#include "heap/block.h"
#include "inspect/wire.h"

/* Records a lost block's pointers to other lost blocks. The caller fills in the group and the
 * bytes. NULL if the block has no part in the graph. Only while the world is stopped. */
struct wire_lost_block *lost_graph_add(struct block block, bool is_direct);

/* The records, one after another. Empty if they did not all fit. */
struct range lost_graph_records(void);

/* Gives the memory back. */
void lost_graph_clear(void);
