/* What past cycles found and what they cost: the facts that the pacer and the planner go by. Needs
 * the collector's lock. */
#pragma once

#include "base/compiler.h"

/* No cycle is worth running for less growth than this. */
#define LEAST_GROWTH (16 * MIB)

/* Sizes are of occupied bytes. */
struct history {
    size_t base;                  /* survived the last cycle, or fewer if since freed */
    size_t full_base;             /* the same for the last full cycle */
    size_t presumed_live;         /* that, plus the growth in which minor cycles found no leak */
    size_t at_start, when_marked; /* of the latest cycle */
    size_t high_water;            /* the most at the start of any cycle */
    size_t garbage_percent;       /* of the growth before the last cycle */
    size_t minors_in_a_row;
    uint64_t marked_at; /* when marking last ended; before that, when the heap was first used */
    bool productive;    /* the last cycle found a fair part of the growth to be garbage */
};

extern HIDDEN struct history history;

/* In nanoseconds, for one pause that marks the roots and this much of the heap. */
uint64_t history_full_cycle_cost(size_t heap_bytes);

/* The reverse: how much of the heap such a pause can mark. */
size_t history_bytes_marked_in(uint64_t time);

/* A cycle that finds less, after this much growth, has found no leak. */
static inline size_t history_garbage_worth_having(size_t grown)
{
    return grown / 8;
}

/* Whether there has been a cycle, and the last found no leak. */
bool history_shows_no_leak(void);

/* The same, of a program that frees its memory. */
bool history_trusts_program(void);

/* `quarantined` of the `occupied` bytes have been freed, and only wait for a cycle. */
void history_note_size(size_t occupied, size_t quarantined);

void history_note_start(void);
void history_note_marked(void);

/* `spared_bytes` were found to be garbage, and left for a full cycle. */
void history_note_swept(size_t reclaimed_bytes, size_t spared_bytes);
