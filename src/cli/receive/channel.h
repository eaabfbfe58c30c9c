/* The command's end of the channel that inspect/wire.h describes. */
#pragma once

#include "cli/receive/roll.h"

struct channel {
    uint64_t token;
    unsigned wishes;
    struct report *report; /* gathers what every process sends */
    int listener;
    GPtrArray *callers;
    guint connections;
    struct roll *roll;
    char *vitals; /* the answer to WIRE_WISH_VITALS */
};

struct channel *channel_open(struct report *report, unsigned wishes);

/* Waits until there is something to take and takes it, or until `other_fd` (which may be -1) is
 * readable. Returns false if the time ran out. */
bool channel_serve(struct channel *channel, int other_fd, int timeout_ms);

/* Whether the process has connected, now or before. */
bool channel_heard_from(const struct channel *channel, int pid);

/* Takes the rest of the reports that have been started, and stops listening. */
void channel_finish(struct channel *channel);
