/* Keeping the heap whole across fork. */
#pragma once

/* Called once, before any other fork handler is registered. Ours then run closest to the fork
 * itself, so that all the others may allocate. */
void fork_register_handlers(void);

/* The handlers, for a fork that does not run them. */
void fork_before(void);
void fork_in_parent(void);
void fork_in_child(void);
