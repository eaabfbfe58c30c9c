/* The byte that each slot has outside its page. It is the one truth about the slot: the allocator,
 * the collector and the misuse checks all read it, and nothing of theirs lies inside a block.
 *
 * A byte can be stored without touching its neighbours, so threads that own different slots need
 * no atomic operation. */
#pragma once

#include "os/arch/cpu.h"

/* A slot without a block has exactly one of these values. */
enum {
    SLOT_FREE = 0,      /* available, or in its owner's bin */
    SLOT_RECLAIMED = 1, /* as SLOT_FREE; the collector freed it */
    SLOT_REMOTE = 2,    /* freed by another thread; its span's counts do not know yet */
    SLOT_ABSENT = 4,    /* past the last slot of the span */
    SLOT_FRESH = 8,     /* as SLOT_FREE; never used, and all zeros */
};

/* A slot with a block has SLOT_LIVE and any of the flags. */
enum {
    SLOT_LIVE = 0x80,
    SLOT_UNPADDED = 0x01,     /* the block fills its slot, so the next address points to it too */
    SLOT_POINTER_FREE = 0x02, /* never scanned */
    SLOT_TYPED = 0x04,        /* the slot's last word points to a struct block_layout */
    SLOT_KEPT = 0x08,         /* a root */
    SLOT_QUARANTINED = 0x10,  /* freed by the program; waits until nothing points to it */
    SLOT_SUSPECT = 0x20,      /* an audit found it unreachable */
    SLOT_WATCHED = 0x40,      /* a table elsewhere must hear when it is freed */
};

/* They are the lowest, so that one comparison allows for them. */
enum { SLOT_FLAGS_THAT_FREE_IGNORES = SLOT_UNPADDED | SLOT_POINTER_FREE };

/* Slots are examined in groups, with one bit for each. */
enum { GROUP_SLOTS = ARCH_BYTE_GROUP };

static inline uint64_t group_available(const uint8_t *states)
{
    return arch_match_bytes(states, (uint8_t) ~(SLOT_RECLAIMED | SLOT_FRESH), SLOT_FREE);
}

static inline uint64_t group_equal(const uint8_t *bytes, uint8_t value)
{
    return arch_match_bytes(bytes, 0xff, value);
}

/* The live slots that have all of `flags`. */
static inline uint64_t group_live(const uint8_t *states, uint8_t flags)
{
    return arch_match_bytes(states, SLOT_LIVE | flags, SLOT_LIVE | flags);
}

/* Stores to the chosen bytes alone: other threads may be storing to the rest. */
static inline void group_store(uint8_t *bytes, uint64_t chosen, uint8_t value)
{
    if (chosen == UINT64_MAX) {
        __builtin_memset(bytes, value, GROUP_SLOTS);
        return;
    }
    for (; chosen != 0; chosen &= chosen - 1)
        bytes[__builtin_ctzll(chosen)] = value;
}
