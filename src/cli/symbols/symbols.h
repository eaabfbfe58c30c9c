/* Turns offsets in a module into named frames. */
#pragma once

#include "cli/report/stack.h"
#include "inspect/wire.h"

struct module;

/* One for each distinct file, however many processes loaded it. It is opened at first use. */
struct module *module_get(const char *path, const struct wire_module *identity, int pid);

/* Stands for code outside every module. */
struct module *module_none(void);

/* Appends the frame for `offset`, after those of any calls inlined there. */
void module_add_frames(struct module *module, uint64_t offset, GPtrArray *frames);

/* A saved stack, with names and lines for the frames that lack them, if a file with the same build
 * id has those. */
const struct stack *module_complete_stack(const struct stack *stack);

/* "cache+0x10", or NULL if no symbol covers the offset. */
const char *module_name_global(struct module *module, uint64_t offset);

/* The same for an offset in the module's TLS segment; failing a symbol, "server's TLS+0x10". */
const char *module_name_thread_local(struct module *module, uint64_t offset);

/* "global cache+0x10 in server". */
char *module_describe_global(struct module *module, uint64_t offset);

/* The module's path if its symbols were needed but its file had changed or gone, else NULL. */
const char *module_lost_path(const struct module *module);
