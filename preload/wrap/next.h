/* The definitions that the wrappers replace: libc's, or a further preloaded library's. */
#pragma once

#include "base/compiler.h"

#include <stdatomic.h>

/* Weak, so that a program linked with the archive may define the same name. */
#define WRAPPER EXPORT __attribute__((weak))

struct next {
    const char *name;
    void *_Atomic address; /* found at the first call, so that start-up costs nothing */
};

/* The linker gathers every `struct next` between these two. */
extern HIDDEN struct next __start_cgc_next[], __stop_cgc_next[];

/* Safe in a signal handler. Ends the process if there is no such definition. */
COLD void *next_resolve(struct next *next);

static inline void *next_address(struct next *next)
{
    void *address = next->address;
    return likely(address) ? address : next_resolve(next);
}

/* NEXT(write)(fd, buffer, size) */
#define NEXT(function)                                                                      \
    ({                                                                                      \
        static struct next next __attribute__((section("cgc_next"))) = {.name = #function}; \
        (__typeof__(&(function)))next_address(&next);                                       \
    })
