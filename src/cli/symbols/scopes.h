/* The functions, inlined ones included, and the source lines that DWARF gives for an address. */
#pragma once

#include "cli/report/stack.h"

#include <elfutils/libdw.h>
#include <glib.h>

struct scope;

/* Each field is NULL or zero if unknown. */
struct source_place {
    const char *name, *linkage_name, *file;
    int line;
    enum returns returns;
};

struct scope *scopes_open(Dwarf *dwarf);

/* An array of struct source_place, innermost first; empty if the address is in no unit. */
GArray *scopes_find(struct scope *root, Dwarf_Addr address);
