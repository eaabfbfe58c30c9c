/* The helper: one thread that works beside the program, and exists only while it has work.
 *
 * Calls that a second thread would break, or by which the process gives up rights, go between
 * helper_hold and helper_release. Those may interrupt anything, so a job takes no lock. */
#pragma once

#include "base/compiler.h"
#include "os/clock.h"

/* An earlier job that has work at once goes first. */
enum helper_job { HELPER_SNAPSHOT, HELPER_PREFAULT, HELPER_COLLAPSE, HELPER_JOBS };

/* A seccomp filter may kill it alone, so whoever waits for it asks this often whether it runs. */
#define HELPER_CHECK_INTERVAL (100 * MILLISECOND)

#define HELPER_AGAIN 0
#define HELPER_DONE UINT64_MAX

/* Does a little of a job, if there is any. Returns when to be called next: a time of clock_now, or
 * one of the two above. Once helper_is_dismissed, it winds the job up. */
typedef uint64_t helper_step(void);

/* At start-up, and in a forked child. */
void helper_init(void);

/* Until this, none starts: someone must see to helper_hold. */
void helper_allow(void);

/* Says that the job has work. A helper that is running sees to it, and otherwise one is wanted. */
void helper_post(enum helper_job job, helper_step *step);
bool helper_is_wanted(void);
void helper_decline(void);

/* Returns once the helper is gone, and lets none start until the release. Safe in a signal handler.
 * Both keep errno, and do nothing in a child that ran no fork handler. */
void helper_hold(void);
void helper_release(void);
bool helper_is_dismissed(void);

/* For the end of the process: returns once no job is left, and lets none begin. The thread may
 * stay, since the caller can be part of the stop that pins it. */
void helper_wind_up(void);

/* Holds it for good. From then on, nothing here makes a system call. */
void helper_ban(void);

/* Before a call of the wait family. The helper's child is hidden from it, unless `flags` ask for
 * every kind of child: then the helper is banned. */
void helper_before_wait(int flags);

/* Both are false in a child that ran no fork handler, whatever it has inherited. */
bool helper_is_ours(void);
bool helper_is_running(void);

/* Between these, the helper does not end. For one thread at a time, with its signals blocked. */
void helper_pin(void);
void helper_unpin(void);

/* These need the pin. The first returns whether a helper now runs; the second 0 if none does. */
bool helper_start(void);
int helper_thread_id(void);
