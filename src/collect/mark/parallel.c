/* Runs while the world is stopped. Helpers come from raw clone: pthread_create would end glibc's
 * single-threaded fast paths for good. They have every signal blocked, and must not touch TLS. */
#include "collect/mark/parallel.h"

#include "os/clock.h"
#include "os/lock.h"
#include "os/syscall.h"

#include <errno.h>
#include <linux/futex.h>
#include <sched.h>
#include <string.h>

#define HELPER_STACK (64 * KIB)
#define BYTES_BETWEEN_CHECKS (32 * KIB)
#define SPLIT_SIZE (64 * KIB)

enum { MOST_SHARED_AT_ONCE = 4096, SPINS_BEFORE_SLEEP = 512, CHECKS_PER_CLOCK_READ = 4 };

/* glibc's own name for clone, which no wrapper replaces. */
int __clone(int (*body)(void *), void *stack, int flags, void *argument, ...);

struct helper {
    struct marker marker;
    int thread;
    _Atomic int running; /* the kernel clears it as the thread ends */
};

static struct helper helpers[MOST_MARKERS - 1];
static struct region helper_stacks = {.limit = MOST_MARKERS * HELPER_STACK};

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
    while (marker->depth > 0 || await_work(marker)) {
        bool late = false;
        for (unsigned steps = 1; marker->depth > 0 && !late; steps++) {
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
    if (!region_grow(&helper_stacks, (index + 1) * HELPER_STACK) ||
        !make_room_to_share(&helpers[index].marker) || !make_room_to_share(&team.pool))
        return false;
    /* The flags of pthread_create, less the TLS, since seccomp filters tend to allow only those. */
    int flags = CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD | CLONE_SYSVSEM |
                CLONE_CHILD_CLEARTID;
    struct helper *helper = &helpers[index];
    int saved_errno = errno;
    helper->running = 1;
    helper->thread = __clone(run_helper, helper_stacks.start + (index + 1) * HELPER_STACK, flags,
                             &helper->marker, NULL, NULL, &helper->running);
    errno = saved_errno;
    return helper->thread > 0;
}

/* A thread still counts for `unshare` a moment after it has cleared its word. Under a debugger it
 * counts until the debugger reaps it, so that wait is bounded. */
static void await_helper(struct helper *helper)
{
    for (unsigned spins = 0; helper->running; spins++) {
        if (spins < 2 * SPINS_BEFORE_SLEEP)
            arch_spin_pause();
        else
            os_syscall(SYS_futex, &helper->running, FUTEX_WAIT, 1, NULL);
    }
    uint64_t patience = clock_now() + 20 * MILLISECOND;
    int process = os_process_id();
    for (unsigned tries = 0; os_syscall(SYS_tgkill, process, helper->thread, 0) == 0; tries++) {
        uint64_t now = clock_now();
        if (now >= patience)
            break;
        if (tries >= SPINS_BEFORE_SLEEP / 8)
            futex_wait(&team.news, team.news, now + 20 * MICROSECOND);
    }
}

static void absorb(struct marker *lead, struct marker *other)
{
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
        await_helper(&helpers[i]);
        absorb(lead, &helpers[i].marker);
    }
    absorb(lead, &team.pool);
    return true;
}

void parallel_trim(void)
{
    region_discard(&team.pool.stack, 256 * KIB);
    for (size_t i = 0; i < COUNT_OF(helpers); i++)
        region_discard(&helpers[i].marker.stack, 256 * KIB);
}
