/* May run in a signal handler, and takes no lock. */
#include "inspect/vitals.h"

#include "base/options.h"
#include "base/stats.h"
#include "collect/collector.h"
#include "heap/heap.h"
#include "heap/sweep.h"
#include "inspect/wire.h"
#include "roots/world.h"

#define PART(variable)                        \
    {                                         \
        (void *)&(variable), sizeof(variable) \
    }

/* Every variable that this file reads must be here. */
__attribute__((used, retain)) const struct vitals_directory vitals_directory = {
    .magic = VITALS_MAGIC,
    .self = &vitals_directory,
    .release = CGC_VERSION,
    .wire_version = WIRE_VERSION,
    .parts = {PART(stats), PART(page_counts), PART(sweep_totals), PART(collector_bars),
              PART(world_forbidden), PART(options.mode)},
    .texts = {&stats.snapshot_problem},
};

enum skip_reason vitals_stopped_by(void)
{
    return collector_bars.stopped_by ?: stats.stopped_by;
}

static void put_count(struct writer *json, const char *key, size_t count)
{
    writer_print(json, ",\n  \"%s\": %zu", key, count);
}

static void put_time(struct writer *json, const char *key, uint64_t nanoseconds)
{
    writer_print(json, ",\n  \"%s\": ", key);
    writer_milliseconds(json, nanoseconds);
}

/* For texts of our own, which need no escapes. */
static void put_text(struct writer *json, const char *key, const char *text)
{
    writer_print(json, text ? ",\n  \"%s\": \"%s\"" : ",\n  \"%s\": null", key, text);
}

static void put_skips(struct writer *json)
{
    const char *separator = "";
    put_count(json, "skipped_collections", stats_skipped());
    writer_print(json, ",\n  \"skip_reasons\": {");
    for (enum skip_reason reason = 0; reason < SKIP_REASON_COUNT; reason++) {
        if (stats.skips[reason] > 0) {
            writer_print(json, "%s\"%s\": %zu", separator, skip_key(reason), stats.skips[reason]);
            separator = ", ";
        }
    }
    writer_print(json, "}");
    put_text(json, "stopped_by",
             vitals_stopped_by() != SKIP_NONE ? skip_key(vitals_stopped_by()) : NULL);
}

static void put_state(struct writer *json)
{
    static const char *const modes[] = {
        [MODE_LEAKS] = "it runs in the leaks mode, which reclaims nothing",
        [MODE_AUDIT] = "it runs in the audit mode, which reclaims nothing",
        [MODE_PROTECT] = "it runs in the protect mode, which reclaims only what the program frees",
    };
    enum skip_reason bar = collector_bars.stopped_by ?: world_forbidden;
    bar = bar ?: collector_bars.disabled > 0 ? SKIP_DISABLED : stats.stopped_by;
    const char *by_mode = options.mode < COUNT_OF(modes) ? modes[options.mode] : NULL;
    writer_print(json, ",\n  \"collecting\": %s", bar || by_mode ? "false" : "true");
    put_text(json, "reason", bar ? skip_key(bar) : by_mode ? "mode" : NULL);
    put_text(json, "explanation", bar ? skip_explanation(bar) : by_mode);
}

void vitals_write(struct writer *json, int process)
{
    writer_print(json, "{\n  \"version\": 1");
    put_state(json);
    put_count(json, "pid", (size_t)process);
    put_count(json, "collections", stats.collections);
    put_count(json, "minor_collections", 0);
    put_count(json, "incremental_collections", stats.incremental_collections);
    put_count(json, "parallel_collections", stats.parallel_collections);
    put_skips(json);
    put_text(json, "write_tracking_problem", stats.snapshot_problem);
    put_count(json, "reclaimed_bytes", sweep_totals.bytes);
    put_count(json, "reclaimed_blocks", sweep_totals.blocks);
    put_count(json, "moved_bytes", stats.moved_bytes);
    put_count(json, "live_bytes", stats.live_bytes);
    put_count(json, "heap_bytes", page_counts.used << PAGE_SHIFT);
    put_count(json, "resident_heap_bytes", heap_held());
    put_count(json, "peak_heap_bytes", page_counts.peak_used << PAGE_SHIFT);
    put_count(json, "hidden_blocks", stats.hidden_blocks);
    put_count(json, "double_frees", stats.double_frees);
    put_count(json, "invalid_frees", stats.invalid_frees);
    put_count(json, "unprotected_frees", stats.unprotected_frees);
    put_count(json, "pauses", stats.pauses);
    put_time(json, "total_pause_ms", stats.total_pause);
    put_time(json, "max_pause_ms", stats.max_pause);
    put_time(json, "p50_pause_ms", stats_pause_percentile(500));
    put_time(json, "p90_pause_ms", stats_pause_percentile(900));
    put_time(json, "p99_pause_ms", stats_pause_percentile(990));
    writer_print(json, "\n}\n");
}
