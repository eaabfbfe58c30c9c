/* The process's view of its own memory through the kernel. Only while the world is stopped. */
#pragma once

#include "base/compiler.h"

/* The descriptor of the pagemap file. Negative if it cannot be opened, as in a process that is not
 * dumpable: one that has changed its user, for example. */
int proc_pagemap(void);

/* Whether proc_memory_copy gives up on a page that a userfaultfd has yet to supply. If not, it
 * waits for the page. */
bool proc_memory_never_waits(void);

/* Copies some bytes, at most up to the first page that cannot be read. Returns their number, which
 * is 0 if that is the first page, or a negative number if the kernel would not try. */
long proc_memory_copy(void *copy, struct range source);

/* Closes the descriptors that the calls above opened. */
void proc_memory_close(void);
