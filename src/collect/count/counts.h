/* A counted block's side word: its count, and how far its end has come. Lock-free.
 *
 * Whoever changes a word holds the block's address until it is done. So a pause never finds a block
 * unreachable whose word is half way between two states. */
#pragma once

#include "heap/block.h"
#include "heap/side_words.h"

#include <sys/single_threaded.h>

enum {
    COUNT_BITS = (1 << 28) - 1, /* a count that has them all is stuck */
    /* An uncounted local may point to it: it was released, or a root led to it, since the last scan
     * began. */
    COUNT_LISTED = 1 << 28,
    COUNT_SUSPECT = 1 << 29, /* it was listed before the scan that is under way */
    COUNT_NOTED = COUNT_LISTED | COUNT_SUSPECT,
    COUNT_ENDING = 1 << 30, /* one thread has claimed it, to run its finalizer */
};

/* Its fields are being released, or have been. The other bits say which field is next. */
#define COUNT_GONE ((uint32_t)1 << 31)

/* So that those bits have room for the number of any field. */
#define LARGEST_COUNTED (8 * GIB)

struct counting {
    _Atomic bool is_in_use; /* set for good, before the first counted block exists */
    _Atomic bool is_deferred;
    /* Since the last scan. Relaxed throughout: they only say when the next is due. */
    _Atomic bool has_waiting;
    _Atomic size_t waiting_watched;
};

extern HIDDEN struct counting counting;

/* Finds the counted block that starts at `address`, which may be anything. */
static ALWAYS_INLINE bool counted_find(uintptr_t address, struct block *block)
{
    return block_find(address, block) && block->start == address &&
           !(*block->state & SLOT_QUARANTINED) && (block_traits(*block) & TRAIT_COUNTED);
}

/* Acquire: pairs with count_swap, so that whoever ends a block has seen every other owner's use. */
static ALWAYS_INLINE uint32_t count_load(struct block block)
{
    return atomic_load_explicit(side_word(block.state), memory_order_acquire);
}

/* Relaxed: for a word that no other thread may change, as it has no reference to the block. */
static ALWAYS_INLINE void count_store(struct block block, uint32_t word)
{
    atomic_store_explicit(side_word(block.state), word, memory_order_relaxed);
}

/* As a weak compare-and-swap. */
// NOLINTNEXTLINE(readability-non-const-parameter): the builtin stores to it
static ALWAYS_INLINE bool count_swap(struct block block, uint32_t *expected, uint32_t word)
{
    if (!__libc_single_threaded)
        return atomic_compare_exchange_weak_explicit(side_word(block.state), expected, word,
                                                     memory_order_acq_rel, memory_order_acquire);
    count_store(block, word);
    return true;
}

static ALWAYS_INLINE bool count_is_waiting(uint32_t word)
{
    return (word & COUNT_NOTED) && !(word & ~COUNT_NOTED);
}

/* Follows a change that has left the word so. Returns whether the block now waits. */
static ALWAYS_INLINE bool count_announce(struct block block, uint32_t word)
{
    if (likely(!(word & COUNT_NOTED)))
        return false;
    side_hint_set(&side_hints(block.state)->has_listed);
    if (!count_is_waiting(word))
        return false;
    side_hint_set(&counting.has_waiting);
    if (*block.state & SLOT_WATCHED)
        atomic_fetch_add_explicit(&counting.waiting_watched, 1, memory_order_relaxed);
    return true;
}

/* For a block that has just become a counted one. */
static ALWAYS_INLINE void count_begin(struct side_tables tables, const uint8_t *state,
                                      uint32_t word)
{
    size_t index = (uintptr_t)state - tables.first_state;
    atomic_store_explicit(&tables.words[index], word, memory_order_relaxed); /* see count_store */
    side_hint_set(&side_hints(state)->has_counted);
}

/* False, with nothing done, if the word has any of the flags in `bars`. */
static ALWAYS_INLINE bool count_raise(struct block block, uint32_t bars)
{
    uint32_t word = count_load(block);
    while (!(word & bars) && (word & COUNT_BITS) != COUNT_BITS &&
           !count_swap(block, &word, word + 1)) {
    }
    return !(word & bars);
}

enum release_rule {
    END_AT_ZERO,
    END_UNLESS_NOTED, /* for a field, while releases are deferred */
    LIST_ALWAYS,      /* for the program's own release then */
    LEAVE_AT_ZERO,    /* for the tracer, which has just found the block reachable */
};

enum release_outcome { RELEASE_KEEPS, RELEASE_WAITS, RELEASE_ENDS, RELEASE_IS_EXCESS };

/* After RELEASE_ENDS, the caller has claimed the block. */
static ALWAYS_INLINE enum release_outcome count_lower(struct block block, enum release_rule rule)
{
    uint32_t word = count_load(block), next;
    /* Only a weak reference could lead another thread to a block that has one owner. */
    if (rule == END_AT_ZERO && likely(word == 1 && !(*block.state & SLOT_WATCHED))) {
        count_store(block, COUNT_ENDING);
        return RELEASE_ENDS;
    }
    bool ends;
    do {
        if (unlikely((word & COUNT_GONE) || (word & COUNT_BITS) == 0))
            return RELEASE_IS_EXCESS;
        if (unlikely((word & COUNT_BITS) == COUNT_BITS))
            return RELEASE_KEEPS;
        ends = rule == END_AT_ZERO ? (word & ~COUNT_NOTED) == 1
                                   : rule == END_UNLESS_NOTED && word == 1;
        next = ends ? COUNT_ENDING : (word - 1) | (rule == LIST_ALWAYS ? COUNT_LISTED : 0);
    } while (!count_swap(block, &word, next));
    if (ends)
        return RELEASE_ENDS;
    return count_announce(block, next) ? RELEASE_WAITS : RELEASE_KEEPS;
}

/* For the finalizer of a block that the tracer found: no release ends the block under it. False if
 * its last release has come first. */
static inline bool count_claim(struct block block)
{
    uint32_t word = count_load(block);
    while (word < COUNT_ENDING && !count_swap(block, &word, word | COUNT_ENDING)) {
    }
    return word < COUNT_ENDING;
}

/* Gives up a claim, after finalizers have run. With `only_if_revived`, keeps it and returns false
 * unless they have left the block a reference. */
static inline bool count_unclaim(struct block block, bool only_if_revived)
{
    uint32_t word = count_load(block);
    do {
        if (!counted_find(block.start, &block) || (word & COUNT_GONE) || !(word & COUNT_ENDING))
            return true; /* it has freed the block */
        if (word == COUNT_ENDING && only_if_revived)
            return false;
    } while (!count_swap(block, &word, word & ~COUNT_ENDING));
    count_announce(block, word & ~COUNT_ENDING);
    return true;
}
