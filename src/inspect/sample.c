#include "inspect/sample.h"

#include "base/options.h"
#include "collect/collector.h"
#include "collect/mark/mark.h"
#include "collect/observer.h"
#include "collect/registry/registry.h"
#include "inspect/stacks/depot.h"
#include "os/clock.h"

#define LONGEST_MEAN (1024 * GIB)

/* A new peak is copied only if it is this part higher, so that copies are few. */
enum { PEAK_STEP_DIVISOR = 32 };

__thread size_t sample_distance;

static __thread uint64_t random_state;
static __thread volatile bool busy; /* against a signal handler that allocates */

/* A row is a group of one block, whose address is its key. */
static struct table samples = TALLY;
static struct table reclaimed = TALLY;

/* The samples as they were when they stood for the most bytes, added up by stack. */
static struct table peak = TALLY;
static size_t sampled_bytes, peak_bytes;

static size_t draw_distance(size_t mean)
{
    if (random_state == 0)
        random_state = clock_now() ^ (uintptr_t)&random_state;
    random_state = random_state * UINT64_C(6364136223846793005) + 1;
    return 1 + (size_t)((unsigned __int128)random_state * (2 * mean - 1) >> 64);
}

/* How many points lie in the next `length` bytes. */
static size_t advance(size_t length, size_t mean)
{
    /* As if the thread had come in at a random place between two points. */
    if (sample_distance == 0)
        sample_distance = min_size(draw_distance(mean), draw_distance(mean));
    size_t points = 0;
    for (; sample_distance <= length; points++)
        sample_distance += draw_distance(mean);
    sample_distance -= length;
    return points;
}

static bool lock_samples(void)
{
    if (busy)
        return false;
    busy = true;
    collector_lock();
    return true;
}

static void unlock_samples(void)
{
    collector_unlock();
    busy = false;
}

static void keep_peak_if_above(size_t bytes)
{
    if (sampled_bytes <= bytes)
        return;
    table_clear(&peak);
    for (size_t i = 0; i < samples.count; i++) {
        struct group part = *(const struct group *)table_row(&samples, i);
        part.kind = WIRE_PEAK;
        tally_add(&peak, &part);
    }
    peak_bytes = sampled_bytes;
}

/* A peak is over only when a sample goes. */
static void drop(struct group *row)
{
    keep_peak_if_above(peak_bytes + peak_bytes / PEAK_STEP_DIVISOR);
    sampled_bytes -= row->bytes;
    table_remove(&samples, row);
}

static void remove_row(struct block block)
{
    struct group *row = table_find(&samples, 0, block.start);
    if (row)
        drop(row);
}

void sample_consider(struct block block, size_t size, struct frame frame, uintptr_t caller)
{
    struct group estimate = {.is_estimated = true, .blocks = 1, .bytes = size};
    size_t mean = min_size(options.sample, LONGEST_MEAN);
    if (size < mean) { /* a larger block is always a sample, and stands for itself alone */
        size_t covered = advance(size + 1, mean) * mean;
        if (covered == 0)
            return;
        estimate.blocks = (covered + size / 2) / (size + 1);
        estimate.bytes = covered - estimate.blocks;
    }
    frame_seek(&frame, caller);
    estimate.stack = depot_capture(&frame);
    if (!lock_samples())
        return;
    remove_row(block);
    if (tally_add_under(&samples, block.start, &estimate)) {
        sampled_bytes += estimate.bytes;
        registry_watch(block);
    }
    unlock_samples();
}

void sample_forget(struct block block)
{
    if ((*block.state & SLOT_WATCHED) && lock_samples()) {
        remove_row(block);
        unlock_samples();
    }
}

/* Runs while the world is stopped. */
static void on_event(enum collector_event event)
{
    for (size_t i = event == COLLECTOR_MARKED ? samples.count : 0; i-- > 0;) {
        struct group *row = table_row(&samples, i);
        struct block block;
        bool exists = block_find(row->key.value, &block) && block_is_live(block);
        if (exists && block_is_marked(block))
            continue;
        row->kind = WIRE_RECLAIMED;
        if (exists && !depot_is_inherited(row->stack))
            tally_add(&reclaimed, row);
        drop(row);
    }
}

/* So does this. */
static void on_evacuation(struct block from, struct block to)
{
    struct group *row = table_find(&samples, 0, from.start);
    if (row)
        table_set_key(&samples, row, 0, to.start);
}

void sample_start(void)
{
    static struct collector_observer observer;
    if (observer.on_event == NULL) {
        observer = (struct collector_observer){
            .on_event = on_event, .on_free = sample_forget, .on_evacuation = on_evacuation};
        observer_add(&observer);
    }
}

const struct group *sample_estimate(struct block block)
{
    return *block.state & SLOT_WATCHED ? table_find(&samples, 0, block.start) : NULL;
}

const struct table *sample_reclaimed(void)
{
    return &reclaimed;
}

const struct table *sample_peak(void)
{
    keep_peak_if_above(peak_bytes);
    return &peak;
}

void sample_after_fork(void)
{
    peak_bytes = 0;
    table_clear(&peak);
    random_state = sample_distance = 0;
    table_clear(&reclaimed);
}
