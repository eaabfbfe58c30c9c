/* When to collect. Needs the collector's lock, except where it says otherwise.
 *
 * The measure is growth net of frees, so memory that the program frees itself costs nothing. */
#pragma once

#include "base/compiler.h"

/* Takes no lock: counts the allocation, and says whether the collector has anything to decide. */
bool pacer_wants_attention(size_t allocated, size_t growth);

/* Whether a new cycle should begin, given that the heap is about to take `growth` more bytes. */
bool pacer_cycle_is_due(size_t growth);

/* Whether collect_every demands a cycle now, whatever else is going on. */
bool pacer_cycle_is_forced(void);

/* Whether the heap is so near a limit that old garbage matters too. */
bool pacer_memory_is_short(void);

bool pacer_slice_is_due(void);

/* Whether the next slice has to run to the end. */
bool pacer_cycle_is_overdue(void);

void pacer_note_start(void);
void pacer_note_slice(void);
void pacer_note_marked(void);
void pacer_note_swept(size_t reclaimed_bytes, size_t spared_bytes);
void pacer_note_skip(void);
void pacer_forget_skips(void);

/* Takes no lock. The program freed blocks that now wait for a collection. */
void pacer_note_quarantined(size_t bytes);

void pacer_set_memory_limit(size_t bytes);

/* Makes the next poll ask again, after options have changed. */
void pacer_reconsider(void);
