/* Every allocation stack, stored once. Stacks form a tree from the outermost frame inward, and a
 * stack is named by the node of its innermost frame. Reading takes no lock. */
#pragma once

#include "inspect/stacks/unwind.h"

/* A deeper stack loses its outer frames, and may then have several names. */
enum { STACK_DEPTH = 128, NO_STACK = 0 };

/* Needs the lock. False if out of memory. */
bool depot_start(void);

/* The stack from `frame` outward. It has no frames if there is no room, but is never NO_STACK. */
uint32_t depot_capture(const struct frame *frame);

/* Stores the sites, innermost first, and returns how many. */
size_t depot_read(uint32_t stack, uint32_t frames[STACK_DEPTH]);

/* Whether the stack was captured before this process was forked. In a child NO_STACK counts as
 * such: another thread may have been about to capture it. */
bool depot_is_inherited(uint32_t stack);

/* Whether this is a forked child that has captured no stack yet. */
bool depot_is_all_inherited(void);

/* A module was closed, so its return addresses may come to mean something else. */
void depot_forget_guesses(void);

void depot_after_fork(void);
