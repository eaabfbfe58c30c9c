/* Tells the cgc command of every process that starts or ends. See wire.h. All of this is safe in a
 * signal handler and in the child of vfork, keeps errno, and does nothing without a command. */
#pragma once

#include "inspect/wire.h"

/* A program that is about to be started. */
struct launch {
    const char *path; /* NULL if it is not known */
    bool searches;    /* in PATH */
    char *const *arguments, *const *environment;
};

extern HIDDEN uint64_t roll_token;

static inline bool roll_is_kept(void)
{
    return unlikely(roll_token != 0);
}

void roll_start(uint64_t token);
void roll_after_fork(void);

uint64_t roll_image(void);

/* Whether a notice about another process was lost. */
bool roll_has_gaps(void);

/* False if there is no such program, so that nothing will start. */
bool roll_can_find(const struct launch *launch);

void roll_note_executing(const struct launch *launch, unsigned flags);
void roll_note_exec_failure(void);

/* `launch` is NULL for a copy of this process. Returns the attempt's number, or 0. */
uint64_t roll_note_spawning(const struct launch *launch, unsigned flags);

/* `child` is not above 0 after a failure. */
void roll_note_spawned(uint64_t attempt, long child);

void roll_note_wait(int child, int status);

/* For the end of a child that ran no fork handlers. */
void roll_note_bare_end(void);

/* Before a step that may keep the report from arriving. */
void roll_note_cut_off(enum wire_notice_flag reason);
