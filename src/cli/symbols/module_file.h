/* Finds the very file that a process had loaded, and its debug information. */
#pragma once

#include "inspect/wire.h"

#include <elfutils/libdwfl.h>
#include <glib.h>

/* Unless `debuginfod`, removes its servers from this process's environment. */
void module_files_configure(const GPtrArray *debug_folders, bool debuginfod);

/* With a load bias of zero. NULL if no file is left that is the same as the one described. */
Dwfl_Module *module_file_open(const char *path, const struct wire_module *identity, int pid);

/* The same for a file with that build id, of any name, anywhere below the user's debug folders. */
Dwfl_Module *module_file_search(const struct wire_module *identity);

/* The build id in hexadecimal; empty if there is none. */
char *module_file_build_id(const struct wire_module *identity);
