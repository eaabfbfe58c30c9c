/* Wrappers that leave no frame between the caller and the next definition. */
#pragma once

#include "os/arch/cpu.h"
#include "preload/wrap/next.h"

struct arguments {
    uintptr_t first, second, third;
};

/* Defines the wrapper `name`, which jumps to what `before_NAME(struct arguments *)` returns. */
#define FORWARDER(name) ARCH_FORWARDER(name, before_##name)
