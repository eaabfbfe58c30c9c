/* A word for each slot, outside the heap: a counted block's count, or a movable one's hash. They
 * are laid out as the slots' states are, and take no memory until they are written.
 *
 * A word outlives its block, so it means something only while the block's traits say so. */
#pragma once

#include "heap/span.h"

/* What a pause may find among a group's words. Each is set after what it tells of, by a thread that
 * holds the block meanwhile, and is cleared only while the world is stopped. */
struct side_hints {
    _Atomic bool has_counted, has_listed;
};

struct side_tables {
    uintptr_t first_state;
    _Atomic uint32_t *words;
    struct side_hints *hints;
};

extern HIDDEN struct side_tables side_tables;

/* From now on every slot has a word. False if out of memory. Takes the page lock. */
bool side_words_start(void);

/* For the pool of descriptors, under the page lock: it is about to use its first `size` bytes, or
 * has given up a part. */
bool side_words_cover(size_t size);
void side_words_discard(struct range descriptors);

static inline _Atomic uint32_t *side_word(const uint8_t *state)
{
    return side_tables.words + ((uintptr_t)state - side_tables.first_state);
}

static inline struct side_hints *side_hints(const uint8_t *state)
{
    return side_tables.hints + ((uintptr_t)state - side_tables.first_state) / GROUP_SLOTS;
}

/* Relaxed: only a pause acts on a hint, and stopping a thread orders its stores. */
static inline void side_hint_set(_Atomic bool *hint)
{
    if (unlikely(!atomic_load_explicit(hint, memory_order_relaxed)))
        atomic_store_explicit(hint, true, memory_order_relaxed);
}
