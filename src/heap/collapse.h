/* A write during a snapshot splits its huge page. The helper puts them back together afterwards, or
 * each small page would fault once, and the next fork would have to copy their tables. */
#pragma once

#include <stdint.h>

/* Before a snapshot, with the page lock. */
void collapse_prepare(void);

/* On the helper, once the snapshot is gone. */
void collapse_start(void);

/* For a heap that is giving memory back: no more is put together until the next snapshot. */
void collapse_cancel(void);

/* The nanoseconds that this has taken since the last call. */
uint64_t collapse_take_time(void);
