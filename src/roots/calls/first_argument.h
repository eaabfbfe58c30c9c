/* Where a system call's result replaces its first argument, finds out what that was. */
#pragma once

#include "os/arch/resume.h"
#include "roots/calls/interrupted.h"
#include "roots/calls/note.h"

/* For a call that has just returned. `note` is its own, or NULL. False if no source tells, or two
 * disagree. */
bool first_argument_recover(struct call_site *site, long number, const struct call_note *note,
                            const struct call_sighting *sighting, const ucontext_t *context);
