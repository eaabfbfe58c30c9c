/* Lazy sweeping. After marking, every span is due; it is swept from its states and marks, without
 * touching its pages, before anything is allocated from it or when the collector gets to it. */
#pragma once

#include "heap/span.h"

enum { SWEEP_POISON = 0xdb };

struct sweep_rules {
    uint8_t mark;           /* of the blocks that survive; all marks become 0 */
    uint8_t required_flags; /* only unmarked blocks with all of these are reclaimed */
};

/* Changes only under every lock, `stopped` aside. */
struct sweep_plan {
    uint32_t cycle;
    struct sweep_rules rules;
    _Atomic bool stopped; /* reclaim nothing, ever again */
};

struct sweep_totals {
    _Atomic size_t blocks, bytes;
    _Atomic size_t quarantined_bytes; /* the part of `bytes` that the program had freed */
};

extern HIDDEN struct sweep_plan sweep_plan;
extern HIDDEN struct sweep_totals sweep_totals;

static inline bool sweep_is_due(const struct span *span)
{
    return span->swept_cycle != sweep_plan.cycle;
}

/* Makes every span due. Needs every lock, and the last sweep finished. */
void sweep_begin(struct sweep_rules rules);

/* Needs the owner's lock. May release the span. */
void sweep_small_span(struct span *span);

/* Sweeps the next spans, about `bytes` of them. For one thread at a time, holding no heap lock. */
void sweep_advance(size_t bytes);
bool sweep_is_finished(void);

/* Whether the sweep is about to reclaim this live slot. The second also stops the sweep for good
 * if so, before it can. They take the lock that they need. */
bool sweep_condemns(struct span *span, const uint8_t *state);
bool sweep_stop_if_condemned(struct span *span, const uint8_t *state);

/* Sweeps the span, which has a live block that stays, if it is due. Takes the lock. */
void sweep_now(struct span *span);
