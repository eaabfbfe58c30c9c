/* The executable and libraries that stacks have passed through, also those since closed. */
#pragma once

#include "inspect/wire.h"

struct link_map;

struct module {
    const char *path; /* absolute */
    uintptr_t bias;
    struct wire_module identity;
    const struct link_map *link_map; /* NULL while it is closed */
    uintptr_t inner_address;
    bool is_kept;   /* a keep rule names it */
    bool is_helper; /* it allocates on its callers' behalf, as libc does in strdup */
};

/* Modules are numbered from 1. Number 0 has no path, and stands for code outside them all. */
enum { NO_MODULE = 0 };

size_t module_count(void);
const struct module *module_at_index(size_t index);

/* The executable's link map, which heads the loader's list; NULL if there is none. */
const struct link_map *module_program(void);

/* The dynamic loader's addresses; empty if there is none. */
struct range module_loader_range(void);

/* The executable's, which the loader leaves empty. */
const char *module_program_path(void);

/* When the file was last changed, in nanoseconds; 0 if unknown. */
uint64_t module_file_time(const char *path);

/* The rest needs the lock. */

/* False if out of memory. */
bool modules_start(void);

/* Finds the module that holds `address`, and adds it if it is new. False if there is no room. */
bool module_find(uintptr_t address, uint16_t *index);

/* Notices those that dlclose has removed, and returns whether there were any. Must come before
 * another takes their addresses. */
bool modules_note_closed(void);

void modules_apply_keep_rules(void);
