/* What the program registers may lie in a library that it later unloads. */
#pragma once

#include "base/compiler.h"

/* Tells apart the libraries that may lie at `address` over time; 0 if none does. Lock-free. */
uintptr_t module_at(uintptr_t address);

struct callback {
    void *function, *context;
    uintptr_t module;
};

static inline struct callback callback_to(void *function, void *context)
{
    return (struct callback){function, context, module_at((uintptr_t)function)};
}

static inline bool callback_is_callable(struct callback callback)
{
    return callback.function && module_at((uintptr_t)callback.function) == callback.module;
}
