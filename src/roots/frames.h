/* Tells a thread on its own stack from one on a coroutine's or signal stack that was carved from
 * it. There the suspended frames lie below the stack pointer, and only unwinding shows it. */
#pragma once

#include "os/arch/context.h"

/* Whether the frames from `frame` outward rise within `stack`, without a break, to the function in
 * which the thread began. False when unsure. */
bool frames_reach_start(struct arch_frame frame, struct range stack);
