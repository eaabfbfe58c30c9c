/* Included before each source of load-boehm. The collector is linked, as its manual advises, with
 * parallel marking on, and scans every block, as it would when it stands in for malloc. */
#pragma once

#include <stdlib.h>

#define GC_THREADS
#include <gc.h>

#define malloc GC_malloc
#define realloc GC_realloc
#define free GC_free
#define posix_memalign GC_posix_memalign
#define FREE_ALIGNED(block) GC_free(GC_base(block)) /* it may lie inside a larger one */
#define START_ALLOCATOR() (GC_init(), GC_start_mark_threads())
