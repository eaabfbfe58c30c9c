/* Wiping runs while the world is stopped. */
#include "collect/dead_stacks.h"

#include "collect/mark/mark.h"
#include "collect/mark/target.h"
#include "heap/keep.h"
#include "os/syscall.h"
#include "roots/entry.h"
#include "roots/roots.h"
#include "roots/survey.h"

/* A thread may once have gone much deeper, but seldom does again. */
#define WIPED_DEPTH (256 * KIB)

enum {
    MOST_DELAYS = 16,
    LARGEST_DELAYED_REQUEST = 64 * 1024,
    /* In bytes: how much our own ways to a poll differ, and the way on from there. */
    OWN_FRAMES = 128,
    FRAMES_OF_A_STOP = 1024,
};

/* Of the thread's polls. Only the low half, since a stack may be a heap block. */
static __thread uint32_t shallowest;

static int32_t depth_of(uintptr_t frame)
{
    return (int32_t)(shallowest - (uint32_t)frame);
}

void dead_stacks_note_depth(uintptr_t frame)
{
    if (shallowest == 0 || depth_of(frame) < 0)
        shallowest = (uint32_t)frame;
}

bool dead_stacks_want_delay(size_t request, uintptr_t frame)
{
    static unsigned delays;
    if (depth_of(frame) > OWN_FRAMES && request <= LARGEST_DELAYED_REQUEST &&
        ++delays <= MOST_DELAYS)
        return true;
    delays = 0;
    shallowest = 0;
    return false;
}

NOINLINE void dead_stacks_wipe_ahead(void)
{
    volatile uintptr_t frames[FRAMES_OF_A_STOP / sizeof(uintptr_t)];
    for (size_t i = 0; i < COUNT_OF(frames); i++)
        frames[i] = 0;
}

/* A word in use would have marked its block. So wiping cannot change one: not even in the signal
 * frames and handlers that lie below the stack pointers. */
static bool points_to_unmarked(uintptr_t word)
{
    struct block targets[MOST_TARGETS];
    size_t count = heap_may_contain(word) ? targets_of(word, targets) : 0;
    for (size_t i = 0; i < count; i++) {
        if (block_is_marked(targets[i]))
            return false;
    }
    return count > 0;
}

static void wipe_piece(void *context, const struct root *piece)
{
    bool (*is_stale)(uintptr_t word) = context;
    if (piece->readable.start != piece->address) /* a copy */
        return;
    for (uintptr_t *word = (uintptr_t *)piece->address; word < (uintptr_t *)piece->readable.end;
         word++) {
        if (is_stale(*word))
            *word = 0;
    }
}

static void wipe(const struct mapping *mapping, struct range dead, bool (*is_stale)(uintptr_t word))
{
    if (range_size(dead) == 0 || !mapping_is_plain(mapping))
        return;
    dead.start = max_size(dead.start, dead.end - min_size(dead.end, WIPED_DEPTH));
    roots_scan_carefully(dead, &(struct root_visitor){.visit = wipe_piece, .context = is_stale});
}

void dead_stacks_wipe(void)
{
    EACH_MAPPING (mapping, ALL_ADDRESSES)
        wipe(mapping, mapping->dead, points_to_unmarked);
}

/* The thread's saved registers lie in the dead part too, and will be loaded again. */
void dead_stacks_wipe_own(void)
{
    int thread = os_thread_id();
    struct range below_registers = {0, entry_registers().start};
    EACH_MAPPING (mapping, ALL_ADDRESSES) {
        if (mapping->thread == thread)
            wipe(mapping, range_overlap(mapping->dead, below_registers), heap_may_contain);
    }
}
