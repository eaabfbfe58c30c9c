/* What a wrapper knows about the call in progress, left in its frame for the stop signal's handler.
 * The handler cannot use TLS, so it searches the top of the stack. */
#pragma once

#include "base/compiler.h"

struct call_note {
    uintptr_t seal; /* the note's own address, disguised; 0 once the call is over */
    long number;
    /* The call's first argument, and any other. They tell the call from one that longjmp abandoned,
     * and from others that a further preloaded library makes on the way. */
    uintptr_t first, other;
    uint64_t started_by; /* on the monotonic clock, never before the true start; 0 if unknown */
};

static inline uintptr_t call_note_seal(const volatile struct call_note *note)
{
    return (uintptr_t)note ^ UINT64_C(0xc6a4a7935bd1e995);
}

static inline void call_note_open(volatile struct call_note *note, long number, uintptr_t first,
                                  uintptr_t other, uint64_t started_by)
{
    note->number = number;
    note->first = first;
    note->other = other;
    note->started_by = started_by;
    note->seal = call_note_seal(note);
}

static inline void call_note_close(volatile struct call_note *note)
{
    note->seal = 0;
}
