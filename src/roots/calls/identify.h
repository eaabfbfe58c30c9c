/* Which system call has just returned? The signal frame holds its result in place of its number,
 * or of its first argument. */
#pragma once

#include "os/arch/resume.h"
#include "roots/calls/interrupted.h"

struct call_identity {
    long number; /* -1 if unknown */
    /* Only the sighting says so. A stub that serves all numbers may have gone on to another call
     * with the same arguments since, as when a buffer is written and then read into. */
    bool hearsay;
    uint64_t started_by; /* 0 if unknown */
};

bool call_was_sighted(const struct call_site *site, const struct call_sighting *sighting);

/* Puts a lost first argument back into `site`. If it cannot, the call is unknown. */
struct call_identity call_identify(struct call_site *site, const struct call_sighting *sighting,
                                   const ucontext_t *context);
