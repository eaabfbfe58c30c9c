/* Which imported function a call leads to. For the command, which reads code from files. */
#pragma once

#include "os/arch/facts.h"

struct arch_code {
    /* NULL unless there are `length` bytes at `address`. */
    const char *(*at)(void *file, uint64_t address, size_t length);
    void *file;
};

/* The slot of the global offset table that the call before `return_address` goes through, or 0. */
uint64_t arch_find_import_slot(struct arch_code code, uint64_t return_address);
