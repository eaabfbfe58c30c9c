#include "base/stats.h"

#include "base/bitmap.h"

struct stats stats;

void stats_add_pause(uint64_t nanoseconds)
{
    size_t power = highest_bit(nanoseconds | 8) - 3;
    stats.pause_buckets[min_size(8 * power + (nanoseconds >> power & 7), PAUSE_BUCKETS - 1)]++;
    stats.pauses++;
    stats.total_pause += nanoseconds;
    stats.max_pause = max_size(stats.max_pause, nanoseconds);
}

uint64_t stats_pause_percentile(unsigned permille)
{
    size_t wanted = (stats.pauses * permille + 999) / 1000, seen = 0;
    for (size_t bucket = 0; bucket < PAUSE_BUCKETS; bucket++) {
        seen += stats.pause_buckets[bucket];
        if (seen >= wanted)
            return min_size((9 + bucket % 8) << (bucket / 8), stats.max_pause);
    }
    return stats.max_pause;
}

size_t stats_skipped(void)
{
    size_t total = 0;
    for (size_t reason = 0; reason < SKIP_REASON_COUNT; reason++)
        total += stats.skips[reason];
    return total;
}
