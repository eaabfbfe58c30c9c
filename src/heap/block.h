/* Finding the slot that holds an address, and the operations on a block of any size. */
#pragma once

#include "heap/page_map.h"

struct block {
    struct span *span;
    uint8_t *state;
    uintptr_t start;
};

/* Which words of a SLOT_TYPED block may be pointers. The pattern repeats to the block's end. */
struct block_layout {
    size_t words;
    uint64_t pointers[]; /* a bit for each word */
};

/* In the low bits of a typed block's pointer to its layout. */
enum {
    TRAIT_MOVABLE = 1,
    TRAIT_COUNTED = 2, /* its side word has the count */
    TRAIT_HASHED = 4,  /* a movable block, whose side word has its identity hash */
    TRAIT_BITS = 7,
};

static inline const struct block_layout *layout_with_traits(const struct block_layout *layout,
                                                            uintptr_t traits)
{
    return (const struct block_layout *)((uintptr_t)layout | traits);
}

static inline struct block block_at(struct span *span, size_t index)
{
    return (struct block){span, &span->states[index], span_slot_address(span, index)};
}

/* Finds the slot, live or not, that holds `address`. Takes any address, and no lock. */
static inline bool block_find(uintptr_t address, struct block *block)
{
    struct span *span = span_at(address);
    if (span == NULL || !span_has_blocks(span))
        return false;
    size_t index = span_slot_index(span, address);
    if (index >= span->slots)
        return false;
    *block = block_at(span, index);
    return true;
}

static inline bool block_is_live(struct block block)
{
    return *block.state & SLOT_LIVE;
}

static inline size_t block_index(struct block block)
{
    return (size_t)(block.state - block.span->states);
}

static inline struct range block_slot(struct block block)
{
    return (struct range){block.start, block.start + block.span->slot_size};
}

/* It holds the traits too. */
static inline const struct block_layout **block_layout_field(struct block block)
{
    return (const struct block_layout **)block_slot(block).end - 1;
}

static inline const struct block_layout *block_layout_of(struct block block)
{
    return (const struct block_layout *)((uintptr_t)*block_layout_field(block) & ~TRAIT_BITS);
}

/* For any slot. */
static inline uintptr_t block_traits(struct block block)
{
    bool is_typed = (*block.state & (SLOT_LIVE | SLOT_TYPED)) == (SLOT_LIVE | SLOT_TYPED);
    return is_typed ? (uintptr_t)*block_layout_field(block) & TRAIT_BITS : 0;
}

/* What the program may use: the slot without its spare byte or layout. */
static inline size_t block_usable_size(struct block block)
{
    size_t reserved = *block.state & SLOT_TYPED ? sizeof(void *) : !(*block.state & SLOT_UNPADDED);
    return block.span->slot_size - reserved;
}

/* Atomically changes the flags of a live slot, and returns its state before. Leaves any other slot
 * alone. For SLOT_KEPT, use heap_keep_block. */
uint8_t block_change_flags(struct block block, uint8_t set, uint8_t clear);

struct block_request {
    size_t size;
    size_t alignment; /* a power of two, or 0 */
    size_t room;      /* for a large block to grow into, after `size` */
    bool zeroed;      /* the whole slot; otherwise see clear.h */
    bool always_pad;  /* even where the alignment makes that costly */
};

/* NULL means out of memory. */
void *block_allocate(struct block_request request);

/* The request whose slot is aligned, for an alignment of at most a page. Spans start on a page, and
 * the first class from a multiple of a power of two on is a multiple of it too. */
static ALWAYS_INLINE size_t block_aligned_size(size_t size, size_t alignment)
{
    return size | (alignment - 1);
}

/* The spare byte of an aligned block can cost a whole unit of alignment. Such a block goes without,
 * and the marker credits it with pointers to its end. */
static ALWAYS_INLINE bool block_goes_unpadded(size_t size, size_t alignment)
{
    /* One branch, which is seldom taken: each test alone would be mispredicted. */
    return (alignment > GRANULE) & ((size & (alignment - 1)) == 0) & (size / 8 < alignment) &
           (size - 1 < LARGEST_SLOT);
}

/* For such a block, aligned to at most a page. NULL sends the caller to its slow path. */
void *block_try_unpadded(size_t size);

/* Frees a live block at once. False if another thread did so first, and that could be seen. */
bool block_free(struct block block);

/* Gives the block a usable size of at least `size` where it is, if that wastes little. Only with
 * `may_cut` does it free or clear any part of the block. */
bool block_resize(struct block block, size_t size, bool may_cut);

/* Calls `visit` for each live block, in address order. Needs every lock. */
void block_each(void (*visit)(struct block block, void *context), void *context);
