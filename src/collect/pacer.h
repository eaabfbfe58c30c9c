/* Takes the measurements for the policy, keeps its history, and tells the heap what it decides.
 * Needs the collector's lock, except where it says otherwise. */
#pragma once

#include "collect/policy.h"

/* Takes no lock: counts the allocation, and says whether anything has changed enough to look. */
bool pacer_wants_attention(size_t allocated, size_t request);

/* Takes no lock. The program freed blocks that now wait for a collection. */
void pacer_note_quarantined(size_t bytes);

/* Makes the next poll look, after options have changed. */
void pacer_reconsider(void);

/* The program says that it does not free. */
void pacer_expect_garbage(void);

void pacer_set_memory_limit(size_t bytes);

/* Between cycles, given that the heap is about to take `request` more bytes. */
struct decision pacer_decide(size_t request);

/* The same for a program with nothing to do: a cycle is due sooner, and aims at pauses of `time`.
 */
struct decision pacer_decide_when_idle(uint64_t time);

/* During one: see policy_assist. */
uint64_t pacer_assist(size_t request);

/* After a sweep: whether the heap is over its goal, as it was when the cycle became due. */
bool pacer_goal_stays_missed(void);

void pacer_note_start(void);
void pacer_note_stop(void);
void pacer_note_swept(size_t garbage_bytes);
void pacer_note_skip(void);
void pacer_forget_skips(void);

/* A new child is not due by time, however long its parent has slept. */
void pacer_after_fork(void);
