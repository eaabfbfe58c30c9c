/* Runs while the world is stopped, with every signal blocked. */
#include "collect/mark/parallel.h"

#include "collect/mark/grey.h"
#include "os/arch/cpu.h"
#include "os/clock.h"
#include "os/lock.h"
#include "os/raw_thread.h"

#include <string.h>

#define BYTES_BETWEEN_CHECKS (32 * KIB)
#define SPLIT_SIZE (64 * KIB)
#define GREY_BYTES_TO_SHARE (256 * KIB)

enum { MOST_SHARED_AT_ONCE = 4096, SPINS_BEFORE_SLEEP = 512, CHECKS_PER_CLOCK_READ = 4 };

struct helper {
    struct marker marker;
    struct raw_thread thread;
};

static struct helper helpers[MOST_MARKERS - 1];
static struct region helper_stacks = {.limit = MOST_MARKERS * RAW_THREAD_MEMORY};

static struct {
    struct marker pool; /* only its stack is used */
    struct lock lock;
    _Atomic size_t offered; /* the pool's depth, for reading without the lock */
    _Atomic size_t busy;    /* markers that have work; changes under the lock */
    _Atomic uint32_t news;  /* counts offers, and the end */
    _Atomic size_t sleepers;
    size_t markers;
    uint64_t deadline;
} team;

/* Moves the oldest entries, which tend to lead to the most work. */
static void move_entries(struct marker *from, struct marker *to, size_t count)
{
    struct range *entries = marker_entries(from);
    if (count > 0 && marker_reserve(to, count)) {
        memcpy(marker_entries(to) + to->depth, entries, count * sizeof *entries);
        to->depth += count;
    }
    from->depth -= count;
    size_t filler = min_size(count, from->depth);
    if (filler > 0)
        memcpy(entries, entries + from->depth + count - filler, filler * sizeof *entries);
}

static void split_oldest(struct marker *marker)
{
    struct range *oldest = marker_entries(marker), whole = *oldest;
    if (range_size(whole) < SPLIT_SIZE)
        return;
    uintptr_t middle = align_down(whole.start + range_size(whole) / 2, PAGE_BYTES);
    oldest->start = middle | (whole.start & ENTRY_TYPED);
    marker_push(marker, (struct range){whole.start, middle + sizeof middle});
}

static void announce(void)
{
    team.news++;
    if (team.sleepers > 0)
        futex_wake(&team.news, MOST_MARKERS);
}

static void offer_work(struct marker *marker)
{
    if (marker->depth < MOST_SHARED_AT_ONCE)
        grey_take(marker, GREY_BYTES_TO_SHARE);
    if (marker->depth > 0)
        split_oldest(marker);
    if (marker->depth < 2)
        return;
    lock_acquire(&team.lock);
    if (team.pool.depth == 0)
        move_entries(marker, &team.pool, min_size(marker->depth / 2, MOST_SHARED_AT_ONCE));
    team.offered = team.pool.depth;
    lock_release(&team.lock);
    announce();
}

static bool out_of_time(void)
{
    return team.deadline != NO_DEADLINE && clock_now() >= team.deadline;
}

/* For an idle marker. False once all are idle with nothing offered, or time is up. */
static bool await_work(struct marker *marker)
{
    for (unsigned spins = 1;; spins++) {
        uint32_t news = team.news;
        if (team.offered > 0 || team.busy == 0) {
            lock_acquire(&team.lock);
            move_entries(&team.pool, marker,
                         (team.pool.depth + team.markers - 2) / (team.markers - 1));
            team.offered = team.pool.depth;
            team.busy += marker->depth > 0;
            bool over = team.busy == 0 && team.offered == 0;
            lock_release(&team.lock);
            if (marker->depth > 0 || over)
                return !over;
        }
        arch_spin_pause();
        if (spins < SPINS_BEFORE_SLEEP)
            continue;
        if (out_of_time())
            return false;
        /* Sleeping frees this processor for a marker that has work and has lost its own. */
        team.sleepers++;
        futex_wait(&team.news, news, team.deadline);
        team.sleepers--;
    }
}

static void take_part(struct marker *marker)
{
    while (marker_has_work(marker) || await_work(marker)) {
        bool late = false;
        for (unsigned steps = 1; marker_has_work(marker) && !late; steps++) {
            if (team.offered == 0 && team.busy < team.markers)
                offer_work(marker);
            marker_work(marker, BYTES_BETWEEN_CHECKS);
            late = steps % CHECKS_PER_CLOCK_READ == 0 && out_of_time();
        }
        lock_acquire(&team.lock);
        bool last = --team.busy == 0;
        lock_release(&team.lock);
        if (last)
            announce();
        if (late)
            return;
    }
}

static int run_helper(void *marker)
{
    take_part(marker);
    return 0;
}

/* So that handing work over never fails for lack of memory. */
static bool make_room_to_share(struct marker *marker)
{
    marker->stack.limit = MARK_STACK_LIMIT;
    return region_grow(&marker->stack, MOST_SHARED_AT_ONCE * sizeof(struct range));
}

static bool start_helper(size_t index)
{
    if (!region_grow(&helper_stacks, (index + 1) * RAW_THREAD_MEMORY) ||
        !make_room_to_share(&helpers[index].marker) || !make_room_to_share(&team.pool))
        return false;
    return raw_thread_start(&helpers[index].thread, helper_stacks.start + index * RAW_THREAD_MEMORY,
                            run_helper, &helpers[index].marker);
}

static void absorb(struct marker *lead, struct marker *other)
{
    grey_pass_on(other, lead);
    move_entries(other, lead, other->depth);
    lead->counts.marked += other->counts.marked;
    lead->counts.scanned += other->counts.scanned;
    lead->counts.untouched += other->counts.untouched;
    lead->counts.blank += other->counts.blank;
    lead->counts.wasted += other->counts.wasted;
    other->counts = (struct mark_counts){0};
}

bool parallel_drain(struct marker *lead, size_t count, uint64_t deadline)
{
    team.markers = min_size(count, MOST_MARKERS);
    team.deadline = deadline;
    team.busy = 1;
    team.offered = 0;
    size_t started = 0;
    while (started + 1 < team.markers && start_helper(started))
        started++;
    if (started == 0)
        return false;
    take_part(lead);
    for (size_t i = 0; i < started; i++) {
        raw_thread_join(&helpers[i].thread);
        absorb(lead, &helpers[i].marker);
    }
    absorb(lead, &team.pool);
    return true;
}

void parallel_trim(void)
{
    marker_trim(&team.pool);
    for (size_t i = 0; i < COUNT_OF(helpers); i++)
        marker_trim(&helpers[i].marker);
}
