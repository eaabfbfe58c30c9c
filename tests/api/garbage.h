/* For scenario programs that link the library. A stale word in a register or a stack frame may keep
 * any one block, so they make many, and let a few stragglers pass. */
#pragma once

#include "support/scenario.h"

#include <cgc.h>
#include <errno.h>

#define FAILS_WITH(error, failed) (errno = 0, MUST((failed) && errno == (error)))

enum { MANY = 256, STRAGGLERS = 8 };

/* An address that keeps nothing alive. */
typedef uintptr_t hidden;

HELPER hidden hide(const void *block)
{
    MUST(block != NULL);
    return ~(uintptr_t)block;
}

HELPER void *reveal(hidden block)
{
    return (void *)~block;
}

HELPER struct cgc_stats statistics(void)
{
    struct cgc_stats now;
    MUST(cgc_get_stats(&now, sizeof now) == sizeof now);
    return now;
}

/* With CHURN set, the collections that allocation starts come first: those of snapshots. */
HELPER void collect(void)
{
    wipe_dead_frames();
    for (uint64_t goal = statistics().collections + 2;
         getenv("CHURN") && statistics().collections < goal;) {
        void *volatile garbage = malloc(4000);
        MUST(garbage != NULL);
    }
    MUST(cgc_collect() == 0);
}

/* The blocks whose fate a scenario follows: made by make_subject, with contents to check. */
static hidden subjects[MANY];

enum { SUBJECT_SIZE = 300 };

HELPER void *make_subject(int id)
{
    void *block = memset(cgc_malloc(SUBJECT_SIZE), 1 + id % 64, BLOCK_SIZE);
    subjects[id] = hide(block);
    return block;
}

/* Some other block may have taken a reclaimed one's place. */
HELPER int count_surviving_subjects(void)
{
    int count = 0;
    for (int id = 0; id < MANY; id++) {
        char *block = reveal(subjects[id]), expected[BLOCK_SIZE];
        count += cgc_base(block) == block && cgc_size(block) >= SUBJECT_SIZE &&
                 memcmp(block, memset(expected, 1 + id % 64, BLOCK_SIZE), BLOCK_SIZE) == 0;
    }
    return count;
}

HELPER void expect_subjects_kept(void)
{
    collect();
    MUST(count_surviving_subjects() == MANY);
}

HELPER void expect_subjects_reclaimed(void)
{
    collect();
    MUST(count_surviving_subjects() <= STRAGGLERS);
}

/* Stores a pointer to each subject, `stride` words apart. */
HELPER void store_subjects(void **words, size_t stride)
{
    for (int id = 0; id < MANY; id++)
        words[id * stride] = make_subject(id);
}
