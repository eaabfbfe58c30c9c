/* What the collector has done in this process. Changes under the collector's lock. */
#pragma once

#include "base/compiler.h"
#include "base/skip.h"

/* Eight buckets to each doubling of nanoseconds. */
enum { PAUSE_BUCKETS = 8 * 48 };

struct stats {
    size_t collections;
    size_t incremental_collections, parallel_collections; /* among those */
    size_t skips[SKIP_REASON_COUNT];
    enum skip_reason stopped_by;  /* why the last attempt failed, if it did */
    const char *snapshot_problem; /* why pauses could not be kept short; NULL if they could */
    size_t live_bytes;
    size_t moved_bytes;
    size_t hidden_blocks;
    _Atomic size_t double_frees, invalid_frees;
    _Atomic size_t unprotected_frees; /* past max_quarantine */
    size_t pauses;
    uint64_t total_pause, max_pause; /* nanoseconds */
    uint32_t pause_buckets[PAUSE_BUCKETS];
};

extern HIDDEN struct stats stats;

void stats_add_pause(uint64_t nanoseconds);

/* The pause that `permille` thousandths do not exceed; at most an eighth too high. */
uint64_t stats_pause_percentile(unsigned permille);

size_t stats_skipped(void);
