/* Which allocation function a call instruction leads to. A recorded stack starts at its caller. */
#pragma once

#include <glib.h>
#include <libelf.h>
#include <stdint.h>

struct calls;

struct calls *calls_open(Elf *file);

/* The symbol that the call before `return_address` imports, if it is that of an allocation
 * function. Otherwise NULL, as for a call through a pointer. */
const char *calls_find_allocator(const struct calls *calls, uint64_t return_address);
